"""Refuses texts that would pass for tables of edges, and are something else."""

import re
from collections import Counter

from tdn_ray.sources.formats.dialect import Layout
from tdn_ray.sources.values.shapes import is_moment, is_number, is_time
from tdn_ray.system.notices import InputError

# How each format begins, once blank lines and comments are left out.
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
_COMMENT = re.compile(r"\s*(?:[#%]|//|/\*)")
_OPENING_LINES = 100
_LEAST_MATRIX = 3  # a matrix is known only if it has so many rows, and more columns than this
_ROWS_TO_SHOW_MATRIX = 100  # the fewest by which to know a matrix that is longer than the sample
# In an adjacency list, less than this share of the rows have the commonest number of fields.
_USUAL_WIDTH_SHARE = 0.9
_USUAL_WIDTH_SHARE_IF_NUMBERS = 0.6
_AS_EDGES = "Give a row to each edge, as networkx's write_edgelist does."


class OtherFormatError(InputError):
    """The text is in a format that we do not read. The caller puts the file's name first."""


def refuse_by_opening(lines: list[str]) -> None:
    """Refuse the formats whose lists of nodes, or whose headers, would be taken for edges."""
    filled = [line for line in lines[:_OPENING_LINES] if line.strip() and not _COMMENT.match(line)]
    text = "".join(f"{line.strip()}\n" for line in filled)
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
    """Return whether the lines are in Trivial Graph Format: numbered nodes, and then a lone #."""
    if "#" not in lines:
        return False
    nodes = [line.split() for line in lines[: lines.index("#")]]
    for number, words in enumerate(nodes, 1):
        if not words or words[0] != str(number):
            return False
        if len(words) > 1 and words[-1].isdigit():  # it is an edge, and no node's name
            return False
    return len(nodes) > 1


def _is_matrix(layout: Layout) -> bool:
    """Return whether the table is an adjacency matrix, with or without the nodes' names."""
    table = [layout.names, *layout.rows] if layout.names else layout.rows
    if len(table) < _LEAST_MATRIX:
        return False
    first, *rows = table
    if len(first) <= _LEAST_MATRIX:
        return False

    # With names, the first column repeats the first row, and all the other cells are numbers.
    row_names = [row[0] for row in rows]
    if row_names == first[1 : len(rows) + 1]:
        return all(is_number(cell) for row in rows for cell in row[1:] if cell)

    # Without names, it is a square of 0 and 1. The sample may have only the top of a large square.
    is_square = len(first) == len(table)
    is_top_of_square = len(first) > len(table) and len(table) >= _ROWS_TO_SHOW_MATRIX
    are_bits = all(cell in ("0", "1", "0.0", "1.0") for row in table for cell in row)
    return (is_square or is_top_of_square) and are_bits


def _is_adjacency_list(layout: Layout) -> bool:
    """Return whether each row seems to have a node and then all of its neighbours.

    Such rows differ in their *widths*, or numbers of fields, and have nodes after the second field.
    """
    rows = [row for row in layout.rows if len(row) > 1]
    width_counts = Counter(map(len, rows))
    if layout.names or len(width_counts) < 2:
        return False
    nodes = {cell for row in rows for cell in row[:2]}
    later_cells = [cell for row in rows for cell in row[2:]]
    has_timestamps = any(map(is_moment, later_cells))
    if has_timestamps or nodes.isdisjoint(later_cells):
        return False

    # A table of edges may have a few bad rows, so the widths must vary more than that explains.
    [(usual_width, usual_count)] = width_counts.most_common(1)
    has_many_widths = len(width_counts) > 2
    has_numbers = any(map(is_time, later_cells))
    if has_numbers:  # they may be small times or weights, so more evidence is needed
        return has_many_widths and usual_count < _USUAL_WIDTH_SHARE_IF_NUMBERS * len(rows)
    has_far_wider_rows = max(width_counts) > usual_width + 1
    return (has_many_widths or has_far_wider_rows) and usual_count < _USUAL_WIDTH_SHARE * len(rows)
