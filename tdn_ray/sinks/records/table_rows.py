"""Answers, or their seeds, as rows of a plain text table.

The rows are written as they come, so the columns have fixed widths. The last column has the seeds,
after the group's name if there is one.
"""

import pyarrow as pa

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import Answer, Answers, GroupAnswer
from tdn_ray.sinks.records.seed_lines import SEED_FIELDS, seed_columns
from tdn_ray.sinks.text.layout import GAP, padded_to, width_of
from tdn_ray.sinks.text.safety import printable
from tdn_ray.sinks.text.wording import as_text, bound_figure, figure, times_of

_ANSWER_ROW = "{:>9}  {:>20}  {:>8}  {:>11}  {:>10}  {}\n"
_SEED_ROW = (
    "{step:>9}  {time:>20}  {rank:>4}  {direct:>8}  {reach:>8}  {adds:>8}  {spread:>8}  {seed}\n"
)
_SPREAD_FIELDS = ("direct", "reach", "adds", "spread")
_GROUP_WIDTH = 12
_INDENT = " " * 11  # of seeds that have lines of their own


def answer_header(fields: tuple[str, ...]) -> bytes:
    """Return the headings above `answer_rows`, for records with these fields."""
    seeds = _group_heading(fields) + "seeds"
    return _ANSWER_ROW.format("step", "time", "spread", "upper bound", "live nodes", seeds).encode()


def seed_header(fields: tuple[str, ...]) -> bytes:
    """Return the headings above `seed_rows`, for records with these fields."""
    headings = {name: name for name in SEED_FIELDS}
    headings["seed"] = _group_heading(fields) + "seed"
    return _SEED_ROW.format_map(headings).encode()


def answer_rows(answers: Answers, settings: Settings, terminal_width: int | None) -> bytes:
    """Return a row for each answer. Seeds that do not fit a terminal go on lines of their own."""
    rows = []
    for answer, time in zip(answers, times_of(answers), strict=True):
        spread = figure(answer.spread, settings, separator="")
        bound = bound_figure(answer, settings, separator="")
        figures = (answer.step, time, spread, bound, answer.live_nodes)
        group = _group_cell(printable(answer.group)) if isinstance(answer, GroupAnswer) else ""
        seeds = [printable(str(seed)) for seed in answer.seeds]
        seeds_cell = ", ".join(seeds) or _why_no_seeds(answer)
        row = _ANSWER_ROW.format(*figures, group + seeds_cell)
        if terminal_width and seeds and width_of(row.removesuffix("\n")) > terminal_width:
            without_seeds = _ANSWER_ROW.format(*figures, group).rstrip()
            row = as_text([without_seeds, *_wrapped(seeds, terminal_width)])
        rows.append(row)
    return "".join(rows).encode()


def seed_rows(answers: Answers, settings: Settings) -> bytes:
    """Return a row for each seed of each answer."""
    columns = seed_columns(answers, printable)
    # The time column shows the date if that is known, or else the time, or else a dash.
    columns["time"] = columns["date"].fill_null(columns["time"]).fill_null("-")
    rows = pa.table(columns).to_pylist()
    # Only a mean, as under `--chance`, is rounded. Any other figure is shown exactly.
    fields_to_round = _SPREAD_FIELDS if settings.measure.is_mean else ()
    for row in rows:
        for name in fields_to_round:
            row[name] = figure(float(row[name]), settings, separator="")
        if "group" in row:
            row["seed"] = _group_cell(row["group"]) + row["seed"]
    return "".join(map(_SEED_ROW.format_map, rows)).encode()


def _why_no_seeds(answer: Answer) -> str:
    return "(no seeds)" if answer.live_nodes else "(nothing is live)"


def _group_heading(fields: tuple[str, ...]) -> str:
    return _group_cell("group") if "group" in fields else ""


def _group_cell(name: str) -> str:
    return padded_to(_GROUP_WIDTH, name) + GAP


def _wrapped(labels: list[str], width: int) -> list[str]:
    """Fill indented lines with labels and commas. No label is ever split."""
    lines = [_INDENT + labels[0]]
    for label in labels[1:]:
        if width_of(f"{lines[-1]}, {label},") <= width:  # with room for a comma to end the line
            lines[-1] += f", {label}"
        else:
            lines[-1] += ","
            lines.append(_INDENT + label)
    return lines
