"""``python -m hybd.cli`` is the ``hybd`` command."""

from . import main

if __name__ == "__main__":
    main()
