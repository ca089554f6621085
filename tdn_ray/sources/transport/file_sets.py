"""An input of several files: a list, a folder or a pattern."""

import glob
import os
import re
from pathlib import Path
from typing import Any

from tdn_ray.sources.transport.archives import data_files
from tdn_ray.system.folders import with_home
from tdn_ray.system.notices import InputError

# Spark and its like keep their own records under the first two. The others are a checkpoint's.
_NOT_DATA = re.compile(r"[._]|lock$|state\.tdn")


def files_in(data: Any) -> list[Path] | None:
    """Return the files, or None if the input is no such set. Their order settles equal times."""
    if isinstance(data, list | tuple) and data and all(map(_is_path, data)):
        if "-" in data:
            raise InputError("Standard input cannot be read along with files. Give it alone.")
        files = [file for each in data for file in files_in(each) or [with_home(each)]]
        if len({file.resolve() for file in files}) < len(files):
            raise InputError("A file is given twice, so its rows would count twice. Give it once.")
        return files
    if not _is_path(data):
        return None
    path = with_home(data)
    if path.is_dir():
        if files := _data_in(path):
            return files
        raise InputError(f"Cannot read {path}: the folder has no data files. Check the path.")
    if path.exists() or not re.search(r"[*?\[]", str(path)):
        return None
    found = data_files(glob.glob(str(path), recursive=True))  # noqa: PTH207
    matches = sorted(found, key=_in_natural_order)
    files = [
        file
        for each in map(Path, matches)
        for file in (_data_in(each) if each.is_dir() else [each])
    ]
    return list(dict.fromkeys(files)) or None


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _data_in(folder: Path) -> list[Path]:
    names = []
    seen = set()
    for parent, folders, files in os.walk(folder, followlinks=True):
        real = Path(parent).resolve()
        is_new = real not in seen
        seen.add(real)
        folders[:] = [name for name in folders if is_new and name[0] not in "._"]
        names += [str(Path(parent, name)) for name in files if is_new and not _NOT_DATA.match(name)]
    return [Path(name) for name in sorted(data_files(names), key=_in_natural_order)]


def _in_natural_order(name: str) -> list[str]:
    """So that part-2 comes before part-10."""
    return [part.zfill(40) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]
