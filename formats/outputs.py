"""The check that a file may be written, made before the work that would fill it."""

from pathlib import Path


def check_output(path: Path, force: bool) -> None:
    """Raise a ValueError if ``path`` has no folder, or exists and may not be replaced."""
    if path.exists() and not force:
        raise ValueError(f"{path} exists; --force replaces it")
    if not path.parent.is_dir():
        raise ValueError(f"{path} cannot be written: there is no such folder")
