"""Which tdn-ray this is."""

import hashlib
from functools import cache
from pathlib import Path

VERSION = "0.2.0"
PACKAGE = Path(__file__).resolve().parents[1]


@cache
def exact_version() -> str:
    """Return the version with a digest of all the source.

    A cluster's machines compare this text, to make sure that they all run the same code.
    """
    digest = source_digest("")  # the package's own folder, and so all of it
    return f"{VERSION}+{digest[:8]}"


def source_digest(*folders: str) -> str:
    """Return a digest of the Python files under these folders of the package."""
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted((PACKAGE / folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()
