"""One module for each subcommand, holding a click command of the module's own name.

``hybd --help`` imports them all, so they import numpy and the rest inside their functions.
"""
