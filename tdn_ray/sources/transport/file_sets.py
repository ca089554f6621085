"""Finding the files of an input that is a list, a folder or a pattern."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tdn_ray.sources.transport.archives import without_hidden_files_and_notes
from tdn_ray.sources.transport.kafka.address import is_topic
from tdn_ray.system.folders import with_home
from tdn_ray.system.notices import InputError

# The names of files that programs keep for themselves. Spark and its like begin such names with
# . or _. A checkpoint's folder has `lock`, and names that begin with `state.tdn`.
_BOOKKEEPING_NAME = re.compile(r"^(?:[._]|lock$|state\.tdn)")
_WILDCARD = re.compile(r"[*?\[]")
_PADDED_DIGITS = 40  # more than any number in a file's name is likely to have


def files_in(data: Any) -> list[Path] | None:
    """Return the files of a list, a folder or a pattern, or None for any other input.

    Where rows of two files have the same time, the order of the files says which comes first.
    """
    if isinstance(data, list | tuple) and data and all(map(_is_path, data)):
        if any(map(is_topic, data)):
            raise InputError("A topic cannot be read along with another input. Give it alone.")
        return _files_in_list(data)
    if not _is_path(data):
        return None
    path = with_home(data)
    if path.is_dir():
        if files := _data_in(path):
            return files
        raise InputError(f"Cannot read {path}: the folder has no data files. Check the path.")
    if path.exists() or not _WILDCARD.search(str(path)):
        return None  # it names a single file
    return _files_matching(str(path)) or None  # with no match, it is taken for a missing file


def _files_in_list(paths: Sequence[str | os.PathLike[str]]) -> list[Path]:
    """Return the files of a list, each of whose entries is a file, a folder or a pattern."""
    if "-" in paths:
        raise InputError("Standard input cannot be read along with files. Give it alone.")
    files = []
    for path in paths:
        files += files_in(path) or [with_home(path)]
    if len({file.resolve() for file in files}) < len(files):
        raise InputError("A file is given twice, so its rows would count twice. Give it once.")
    return files


def _files_matching(pattern: str) -> list[Path]:
    """Return each data file that matches the pattern, or is in a folder that does, once."""
    matches = without_hidden_files_and_notes(glob.glob(pattern, recursive=True))  # noqa: PTH207
    files = []
    for match in sorted(matches, key=_natural_sort_key):
        path = Path(match)
        if path.is_dir():
            files += _data_in(path)
        else:
            files.append(path)
    return list(dict.fromkeys(files))


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _data_in(folder: Path) -> list[Path]:
    """Return the data files at any depth under a folder, in natural order. Links are followed.

    Hidden files, programs' bookkeeping and notes such as a README are not data.
    """
    paths = []
    visited = set()  # real folders, since links may lead to one twice, or round in a circle
    for parent, subfolders, file_names in os.walk(folder, followlinks=True):
        real_parent = Path(parent).resolve()
        if real_parent in visited:
            subfolders.clear()  # so that the walk does not enter them
            continue
        visited.add(real_parent)
        subfolders[:] = [name for name in subfolders if not name.startswith((".", "_"))]
        for name in file_names:
            if not _BOOKKEEPING_NAME.match(name):
                paths.append(str(Path(parent, name)))
    data_paths = without_hidden_files_and_notes(paths)
    return [Path(path) for path in sorted(data_paths, key=_natural_sort_key)]


def _natural_sort_key(name: str) -> list[str]:
    """Pad the numbers in a name, so that part-2 comes before part-10."""
    pieces = re.split(r"(\d+)", name)
    return [piece.zfill(_PADDED_DIGITS) if piece.isdecimal() else piece for piece in pieces]
