"""Texts that would pass for tables of edges, and are something else."""

import re
from collections import Counter

from tdn_ray.sources.formats.dialect import Layout
from tdn_ray.sources.values.shapes import is_moment, is_number, is_time
from tdn_ray.system.notices import InputError

_OPENINGS = {
    "GDF": r"(?:node|edge)def>",
    "Pajek": r"\*(?:network|vertices|arcs|edges)\b",
    "Netdraw VNA": r"\*(?:node|tie) (?:data|properties)",
    "GML": r"(?:(?:creator|version)\b.*\n)*graph\s*\[",
    "Graphviz DOT": r'(?:strict\s+)?(?:di)?graph(?:\s+(?:\w+|".*"))?\s*\{',
    "UCINET DL": r"dl[\s,]+(?:n[rcm]?|format)\s*=",
    "Tulip": r"\(tlp\b",
    "DIMACS": r"(?:c\b.*\n)*p (?:edge|col|sp|max|min) \d+ \d+\s",
    "XML or HTML": r"<(?:\?xml|!doctype|html)\b",
}
_MAILBOX = r"(?:From \S+ .*\n)(?:[\w-]+: .*\n)"
_LEAST_MATRIX = 3  # nodes
_AS_EDGES = "Give a row to each edge, as networkx's write_edgelist does."


class OtherFormatError(InputError):
    """The text is in a format that we do not read. The message is to follow the file's name."""


def refuse_by_opening(lines: list[str]) -> None:
    """Refuse the formats whose lists of nodes, or whose headers, would be taken for edges."""
    filled = [
        x.strip() for x in lines[:100] if x.strip() and not re.match(r"\s*(?:[#%]|//|/\*)", x)
    ]
    text = "".join(f"{line}\n" for line in filled)
    if re.match(_MAILBOX, text):
        raise OtherFormatError(
            "is a mailbox (mbox), which tdn-ray does not read. Export its From, To and Date "
            "headers as CSV, as Python's mailbox module can."
        )
    names = [name for name, opening in _OPENINGS.items() if re.match(opening, text, re.IGNORECASE)]
    if _is_tgf(lines):
        names.append("TGF")
    if names:
        raise OtherFormatError(
            f"is a {names[0]} file, which tdn-ray does not read. Export its edges as CSV, GEXF or "
            "GraphML, as Gephi can."
        )


def refuse_by_shape(layout: Layout) -> None:
    """Refuse a table whose rows are nodes, and not edges."""
    if _is_matrix(layout):
        raise OtherFormatError(f"is an adjacency matrix, which tdn-ray does not read. {_AS_EDGES}")
    if _is_adjacency_list(layout):
        raise OtherFormatError(
            f"looks like an adjacency list, which tdn-ray does not read. {_AS_EDGES} If it has a "
            "row for each edge already, give --source and --target."
        )


def _is_tgf(lines: list[str]) -> bool:
    """Whether the lines number and name some nodes, and a lone # parts those from the edges."""
    nodes = [line.split() for line in lines[: lines.index("#")]] if "#" in lines else []
    are_numbered = all(node[:1] == [str(number)] for number, node in enumerate(nodes, 1))
    return len(nodes) > 1 and are_numbered and not any(x[-1].isdigit() for x in nodes if x[1:])


def _is_matrix(layout: Layout) -> bool:
    """Whether the first row names the rows below it, or else the table is a square of 0 and 1."""
    first, *rows = [layout.names or [], *layout.rows] if layout.names else layout.rows or [[]]
    if len(rows) < _LEAST_MATRIX - 1:
        return False
    nodes = [row[0] for row in rows]
    has_named_rows = len(first) > _LEAST_MATRIX and nodes == first[1 : len(nodes) + 1]
    if has_named_rows:
        return all(is_number(cell) for row in rows for cell in row[1:] if cell)
    square = [first, *rows]
    has_fitting_width = len(first) == len(square) or len(first) > len(square) >= 100
    are_bits = all(cell in ("0", "1", "0.0", "1.0") for row in square for cell in row)
    return len(first) > _LEAST_MATRIX and has_fitting_width and are_bits


def _is_adjacency_list(layout: Layout) -> bool:
    """Whether rows of many widths have further nodes after their second."""
    rows = [row for row in layout.rows if len(row) > 1]
    widths = Counter(map(len, rows))
    if layout.names or len(widths) < 2:
        return False
    usual, count = widths.most_common(1)[0]
    ends = {cell for row in rows for cell in row[:2]}
    further = [cell for row in rows for cell in row[2:]]
    if any(map(is_moment, further)) or not ends & set(further):
        return False
    if any(map(is_time, further)):  # they may be small times or weights
        return len(widths) > 2 and count < 0.6 * len(rows)
    return count < 0.9 * len(rows) and (len(widths) > 2 or max(widths) > usual + 1)
