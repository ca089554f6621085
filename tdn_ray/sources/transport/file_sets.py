"""Finding the files of an input that is a list, a folder or a pattern."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tdn_ray.sources.transport.archives import data_files
from tdn_ray.system.folders import with_home
from tdn_ray.system.notices import InputError

# Spark and its like begin the names of their own records with . or _. The others are a
# checkpoint's files.
_NOT_DATA = re.compile(r"[._]|lock$|state\.tdn")
_WILDCARD = re.compile(r"[*?\[]")
_PADDED_DIGITS = 40


def files_in(data: Any) -> list[Path] | None:
    """Return the files, or None if the input is no such set. Their order settles equal times."""
    if isinstance(data, list | tuple) and data and all(map(_is_path, data)):
        return _files_in_list(data)
    if not _is_path(data):
        return None
    path = with_home(data)
    if path.is_dir():
        if files := _data_in(path):
            return files
        raise InputError(f"Cannot read {path}: the folder has no data files. Check the path.")
    if path.exists() or not _WILDCARD.search(str(path)):
        return None
    return _files_matching(str(path)) or None


def _files_in_list(paths: Sequence[str | os.PathLike[str]]) -> list[Path]:
    """Return the files of a list, each of whose entries may be a folder or a pattern."""
    if "-" in paths:
        raise InputError("Standard input cannot be read along with files. Give it alone.")
    files = []
    for path in paths:
        files += files_in(path) or [with_home(path)]
    if len({file.resolve() for file in files}) < len(files):
        raise InputError("A file is given twice, so its rows would count twice. Give it once.")
    return files


def _files_matching(pattern: str) -> list[Path]:
    """Return the data files that match or are in a folder that matches, each once."""
    matches = data_files(glob.glob(pattern, recursive=True))  # noqa: PTH207
    files = []
    for name in sorted(matches, key=_natural_sort_key):
        path = Path(name)
        if path.is_dir():
            files += _data_in(path)
        else:
            files.append(path)
    return list(dict.fromkeys(files))


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _data_in(folder: Path) -> list[Path]:
    """Return the data files at any depth under a folder. Links are followed."""
    names = []
    visited = set()
    for parent, subfolders, files in os.walk(folder, followlinks=True):
        real_parent = Path(parent).resolve()
        if real_parent in visited:
            subfolders.clear()  # so that the walk does not enter them
            continue
        visited.add(real_parent)
        subfolders[:] = [name for name in subfolders if not name.startswith((".", "_"))]
        names += [str(Path(parent, name)) for name in files if not _NOT_DATA.match(name)]
    return [Path(name) for name in sorted(data_files(names), key=_natural_sort_key)]


def _natural_sort_key(name: str) -> list[str]:
    """Pad the numbers in a name, so that part-2 comes before part-10."""
    pieces = re.split(r"(\d+)", name)
    return [piece.zfill(_PADDED_DIGITS) if piece.isdecimal() else piece for piece in pieces]
