"""What a table says of itself, by the conventions of KONECT, Matrix Market and Gephi."""

import re
from pathlib import PurePath
from typing import NamedTuple

from tdn_ray.sources.table import Table

_TIMESETS = ("timeset", "interval", "time interval")
MATRIX_MARKET = r"(?i)%+ ?matrixmarket"


class Conventions(NamedTuple):
    preset: str | None = None
    is_undirected: bool = False
    is_bipartite: bool = False
    has_no_times: bool = False
    stated_rows: int | None = None
    direction: int | None = None  # a column that says Directed or Undirected
    timeset: int | None = None  # a column of cells like <[2001.0, 2005.0]>
    has_intervals: bool | None = None  # there, and not separate times. None if nothing shows.


def conventions_of(table: Table) -> Conventions:
    first = table.preamble[0].lower() if table.preamble else ""
    if konect := re.match(r"%\s*(a?sym|bip)\b", first):
        return Conventions("konect", konect[1] == "sym", konect[1] == "bip")
    if re.match(MATRIX_MARKET, first):
        *shape, entries = table.preamble[-1].lstrip("%").split() or [""]
        return Conventions(
            is_undirected="general" not in first,
            is_bipartite=len(set(shape)) > 1,
            has_no_times=True,
            stated_rows=int(entries) if entries.isdecimal() else None,
        )
    return _gephi(table)


def _gephi(table: Table) -> Conventions:
    names = [name.casefold() for name in table.names or []]

    def values(name: str) -> set[str]:
        return {row[names.index(name)].lower() for row in table.sample} if name in names else set()

    kinds = values("type")
    has_kinds = any(kinds) and kinds <= {"directed", "undirected", ""}
    name = next((x for x in _TIMESETS if any(re.match(r"[<\[(]", y) for y in values(x))), None)
    return Conventions(
        is_undirected=kinds == {"undirected"},
        direction=names.index("type") if has_kinds else None,
        timeset=names.index(name) if name else None,
        has_intervals=_has_intervals(values(name)) if name == "timeset" else True,
    )


def _has_intervals(cells: set[str]) -> bool | None:
    """Gephi writes one interval just as it writes two separate times."""
    if any(re.search(r"[;()]|inf|^\[", cell) for cell in cells):
        return True
    return None if all(cell.count(",") == 1 for cell in cells if cell) else False


def preset_of(table: Table, name: str) -> str | None:
    """The preset for one of SNAP's files, which say nothing of their direction themselves."""
    if table.names or not table.sample:
        return None
    if table.width == 4 and all(row[3] in ("RT", "MT", "RE") for row in table.sample):
        return "higgs"
    if table.width == 3 and PurePath(name).name.startswith("sx-"):
        return "stackexchange"
    return (
        "checkins" if table.width in (3, 5) and "checkins" in PurePath(name).name.lower() else None
    )
