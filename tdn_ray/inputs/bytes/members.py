"""Choosing the file of an archive, or the sheet of a workbook, that holds the data."""

import re
from pathlib import PurePosixPath

from tdn_ray.inputs.bad_rows import quoted
from tdn_ray.model.notices import InputError, counted

_NOTES = re.compile(
    r"(?i)(?:read_?me|licen[cs]e|copying|changelog|citation|_success)(?:\..*)?"
    r"|.*\.(?:md|rst|pdf|html?|bib|png|jpe?g)"
)
_SHOWN = 10


def data_files(names: list[str]) -> list[str]:
    """Less hidden files and notes. KONECT's data is named `out.*`."""
    bases = {name: PurePosixPath(name).name for name in names}
    visible = [name for name in names if not bases[name].startswith(".")]
    konect = [name for name in visible if bases[name].startswith("out.")]
    return konect or [name for name in visible if not _NOTES.fullmatch(bases[name])] or visible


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
