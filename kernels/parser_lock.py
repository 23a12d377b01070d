"""Hold ``PARSER_LOCK`` around calls that use ``ast``: reading a .npy header, compiling a kernel.

Before Python 3.11.8 all threads share that parser's depth counter, so two that parse at once can
fail with a SystemError (CPython's gh-106905). Blocks start at once, each on its own thread.
"""

import os
import threading

# Importing it parses too, and NumPy and numba would leave that to the first thread that needs it.
import numpy.ma  # noqa: F401

PARSER_LOCK = threading.Lock()

# A sweep's forked workers must not inherit a lock whose holder stays behind.
os.register_at_fork(
    before=PARSER_LOCK.acquire,
    after_in_parent=PARSER_LOCK.release,
    after_in_child=PARSER_LOCK.release,
)
