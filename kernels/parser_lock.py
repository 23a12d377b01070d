"""Hold ``PARSER_LOCK`` around calls that use ``ast``, such as reading a .npy header.

Before Python 3.11.8 all threads share that parser's depth counter, so two that parse at once can
fail with a SystemError (CPython's gh-106905). Blocks start at once, each on its own thread.
"""

import threading

# Importing it parses too, and NumPy and numba would leave that to the first thread that needs it.
import numpy.ma  # noqa: F401

from .. import system

PARSER_LOCK = threading.Lock()

# A sweep's forked workers must not inherit a lock whose holder stays behind.
system.around_fork(PARSER_LOCK.acquire, PARSER_LOCK.release)
