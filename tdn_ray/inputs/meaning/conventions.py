"""What a table says of itself, by the conventions of KONECT, Matrix Market and Gephi."""

import re
from pathlib import PurePath
from typing import NamedTuple

from tdn_ray.inputs.table import Table


class Conventions(NamedTuple):
    preset: str | None = None
    is_undirected: bool = False
    is_bipartite: bool = False
    has_no_times: bool = False
    direction: int | None = None  # a column that says Directed or Undirected
    timeset: int | None = None  # a column of cells like <[2001.0, 2005.0]>


def conventions_of(table: Table) -> Conventions:
    first = table.preamble[0].lower() if table.preamble else ""
    if konect := re.match(r"%\s*(a?sym|bip)\b", first):
        return Conventions("konect", konect[1] == "sym", konect[1] == "bip")
    if first.startswith("%%matrixmarket"):
        rows_and_columns = set(table.preamble[-1].split()[:2])
        return Conventions(None, "general" not in first, len(rows_and_columns) > 1, True)
    return _gephi(table)


def _gephi(table: Table) -> Conventions:
    names = [name.casefold() for name in table.names or []]

    def values(name: str) -> set[str]:
        return {row[names.index(name)].lower() for row in table.sample} if name in names else set()

    kinds = values("type")
    has_kinds = bool(kinds) and kinds <= {"directed", "undirected"}
    has_timeset = any(cell.startswith("<") for cell in values("timeset"))
    return Conventions(
        is_undirected=kinds == {"undirected"},
        direction=names.index("type") if has_kinds else None,
        timeset=names.index("timeset") if has_timeset else None,
    )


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


def times_in_set(cell: str) -> list[str]:
    """An empty set gives one empty time, so that its row is not lost in silence."""
    return re.findall(r"[^\s<>()\[\];,][^<>()\[\];,]*", cell) or [""]
