"""Choosing the file of an archive, or the sheet of a workbook, that holds the data."""

import re
from pathlib import PurePosixPath

from tdn_ray.inputs.bad_rows import quoted
from tdn_ray.system.notices import InputError, counted

_NOTES = re.compile(
    r"(?i)(?:read_?me|licen[cs]e|copying|changelog|citation|_success)(?:\..*)?"
    r"|.*\.(?:md|rst|pdf|html?|bib|png|jpe?g)"
)
_SHOWN = 10


def data_files(names: list[str]) -> list[str]:
    """Less hidden files and notes, among which are those beside KONECT's `out.NAME`."""
    bases = {name: PurePosixPath(name).name for name in names}
    visible = [name for name in names if not bases[name].startswith(".")]
    konect = (base.removeprefix("out.") for base in bases.values() if base.startswith("out."))
    konect_notes = tuple(f"{kind}.{network}" for network in konect for kind in ("meta", "ent"))
    data = [name for name in visible if not bases[name].startswith(konect_notes)]
    return [name for name in data if not _NOTES.fullmatch(bases[name])] or visible


def likely_members(names: list[str]) -> list[str]:
    """An archive gives one file, and KONECT names that `out.*`."""
    data = data_files(names)
    return [name for name in data if PurePosixPath(name).name.startswith("out.")] or data


def choose_member(
    names: list[str], likely: list[str], wanted: str | None, holder: str, noun: str
) -> str:
    """A file may be `wanted` without its folders. Otherwise just one must be `likely`."""
    if wanted is not None:
        likely = [name for name in names if PurePosixPath(name).name == wanted]
        likely = [wanted] if wanted in names else likely
    if len(likely) == 1:
        return likely[0]
    choices = likely or names
    if not choices:
        raise InputError(f"{holder} holds no {noun}. Export it again.")
    shown = ", ".join(map(quoted, choices[:_SHOWN])) + (" and more" if choices[_SHOWN:] else "")
    fault = (
        f"has no {noun} {wanted!r}"
        if wanted and not likely
        else f"holds {counted(len(choices), noun)}"
    )
    raise InputError(f"{holder} {fault}. Choose with --member from {shown}.")
