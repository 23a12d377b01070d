"""The exit statuses of the ``hybd`` command, other than 0."""

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
