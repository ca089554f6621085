"""What a folder holds, so that a test can tell that nothing in it has changed."""

from pathlib import Path


def contents_of_files():
    """Return the bytes of each file in and under the working folder."""
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def mode_of(path):
    return Path(path).stat().st_mode & 0o777
