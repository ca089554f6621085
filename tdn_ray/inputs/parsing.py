"""One pass over an input: its rows checked, and turned into labels, times and lifetimes."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.inputs.bad_rows import BadRows, quoted
from tdn_ray.inputs.last_line import LastLine
from tdn_ray.inputs.meaning import dates
from tdn_ray.inputs.meaning.columns import ColumnRoles, column_name, find_roles
from tdn_ray.inputs.meaning.labels import check_labels, label_column
from tdn_ray.inputs.meaning.times import TimeParser, as_text, parse_numbers
from tdn_ray.inputs.options import ReadOptions
from tdn_ray.inputs.source import InputSource
from tdn_ray.inputs.table import Cells, TablePiece
from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import NO_TIME_COLUMN, Interactions, TimeScale
from tdn_ray.model.notices import InputError
from tdn_ray.model.sentinels import FOREVER


class Parsed(NamedTuple):
    """Good rows, with their places in the input."""

    source: Cells
    target: Cells
    time: Array
    lifetime: Array | None
    places: Array

    def part(self, rows: slice) -> "Parsed":
        lifetime = None if self.lifetime is None else self.lifetime[rows]
        source, target = self.source[rows], self.target[rows]
        return Parsed(source, target, self.time[rows], lifetime, self.places[rows])


class AmbiguousDatesError(InputError):
    """No date so far has shown whether days or months come first."""


class ParsePass:
    def __init__(
        self,
        source: InputSource,
        options: ReadOptions,
        exits: ExitStack,
        *,
        needs_lifetimes: bool,
        may_grow: bool,
        day_first: bool | None,
        quiet: bool,
    ) -> None:
        self._input, self._options = source, options
        self.bad_rows = BadRows(source.name, options.skip_bad_rows, quiet)
        self._table = source.open(self.bad_rows, exits)
        self.rows = 0
        if not self._table.width or not (self._table.sample or self._table.names):
            self._roles = ColumnRoles(0, 1, (), None, False, "")  # there is nothing to read
        else:
            self._roles = find_roles(self._table, options, source.name, needs_lifetimes)
        sample = [" ".join(row[each] for each in self._roles.time) for row in self._table.sample]
        self.times = TimeParser(options, sample, day_first)
        self._last_line = LastLine(
            source.decoder,
            self.bad_rows,
            may_grow=may_grow and not source.wrappers,
            must_be_on_time=source.can_reread or options.late == "error",
        )

    @property
    def scale(self) -> TimeScale:
        return self.times.scale if self._roles.time else NO_TIME_COLUMN

    @property
    def ends(self) -> list[int]:
        return [self._roles.source, self._roles.target]

    @property
    def target_prefix(self) -> str:
        return self._roles.target_prefix

    @property
    def has_header(self) -> bool:
        return bool(self._table.names)

    def pieces(self) -> Iterator[Parsed | None]:
        """The good rows. Those before a bad one are delivered before it is reported."""
        for piece in self._table.pieces(self._roles.columns):
            parsed = piece and self._parse(piece)
            self._count_bad_rows()  # now, in case no one asks for the next piece
            if parsed and len(parsed.places) > 1 and self._last_line.is_among(parsed.places):
                yield parsed.part(slice(-1))
                parsed = parsed.part(slice(-1, None))
            yield parsed
            self.bad_rows.raise_first()
        self._count_bad_rows()
        self.bad_rows.raise_first()
        self._last_line.check_characters()

    def find_day_first(self) -> bool | None:
        """Use this pass to search the whole time column for a date that settles it."""
        pieces = filter(None, self._table.pieces(self._roles.columns))
        verdicts = (dates.shows_day_first(as_text(self._time_cells(piece))) for piece in pieces)
        return next((verdict for verdict in verdicts if verdict is not None), None)

    def interactions(self, parsed: Parsed) -> Interactions:
        return Interactions(
            label_column(parsed.source, ""),
            label_column(parsed.target, self._roles.target_prefix),
            parsed.time,
            np.zeros(len(parsed.time), np.int64) if parsed.lifetime is None else parsed.lifetime,
            self.scale,
            self._is_undirected,
            is_provisional=self._last_line.is_among(parsed.places),
        )

    def findings(self) -> dict[str, str]:
        """What has been detected, by topic."""
        table, roles = self._table, self._roles
        if not table.width:
            return {"format": "empty"}
        source, target, *_ = names = [column_name(table, each) for each in roles.columns]
        found = {"format": ", ".join([*self._input.packaging(), table.describe()])}
        if above := sum(bool(line.strip()) for line in table.preamble):
            found["format"] += f", rows from line {len(table.preamble) + 1}" * (
                above > bool(table.names)
            )
        found["meaning"] = f"{source} influences {target}"
        if self._options.project is not None:
            found["meaning"] = f"{source} adopts {target}, and influences its later adopters"
        if self._is_undirected:
            found["meaning"] += ", and the other way round"
        if roles.target_prefix:
            found["meaning"] += f", whose labels get the prefix {roles.target_prefix!r}"
        when = " and ".join(names[2 : 2 + len(roles.time)])
        found["time"] = (
            f"{when}, {self.times.describe()}" if when else "none, so the order of the rows"
        )
        if roles.lifetime is not None:
            found["lifetime"] = names[-1]
        return found

    @property
    def _is_undirected(self) -> bool:
        return self._roles.undirected or self._input.is_undirected

    def _count_bad_rows(self) -> None:
        self._last_line.excuse_if_bad()
        self.bad_rows.count_skipped()

    def _parse(self, piece: TablePiece) -> Parsed:
        roles, places = self._roles, piece.places
        source = check_labels(piece.cells[roles.source], "source", places, self.bad_rows)
        target = check_labels(piece.cells[roles.target], "target", places, self.bad_rows)
        if roles.target_prefix:
            self._check_prefix(source, places)
        time = self._parse_times(piece)
        lifetime = (
            None
            if roles.lifetime is None
            else self._parse_lifetimes(piece.cells[roles.lifetime], places)
        )
        parsed = Parsed(source, target, time, lifetime, places)
        if (usable := self.bad_rows.usable(places)) is not None:
            parsed = Parsed(*(_filtered(column, usable) for column in parsed))
        if not roles.time:
            numbers = self.rows + 1 + np.arange(len(parsed.places))
            parsed = parsed._replace(time=numbers + self.bad_rows.skipped_before(parsed.places))
        self.rows += len(parsed.places)
        return parsed

    def _check_prefix(self, sources: Cells, places: Array) -> None:
        prefix = self._roles.target_prefix
        clashes = pc.starts_with(as_text(sources), prefix).to_numpy(zero_copy_only=False)
        cause = f"the source begins with {prefix!r}, which marks targets here. Rename it."
        self.bad_rows.add(places, clashes, lambda _: cause)

    def _time_cells(self, piece: TablePiece) -> Cells:
        parts = [piece.cells[column] for column in self._roles.time]
        return (
            parts[0] if len(parts) == 1 else pc.binary_join_element_wise(*map(as_text, parts), " ")
        )

    def _parse_times(self, piece: TablePiece) -> Array:
        if not self._roles.time:
            return np.zeros(len(piece.places), np.int64)  # numbered once the bad rows are known
        cells = self._time_cells(piece)
        try:
            times, good = self.times.parse(cells, piece.places, self.bad_rows)
        except dates.UndecidedDatesError as doubt:
            text = as_text(cells)[doubt.position].as_py()
            cause = (
                f"{quoted(text)} could have its day or its month first. Say which with "
                "--time-format, such as '%d/%m/%Y %H:%M' or '%m/%d/%Y'."
            )
            raise AmbiguousDatesError(
                self.bad_rows.at(piece.places[doubt.position], cause)
            ) from None
        good &= ~self._last_line.has_cut_time(times, good, piece.places)
        self.times.infer_unit(times[good], piece.places[good], self.bad_rows.place_name)
        return times

    def _parse_lifetimes(self, cells: Cells, places: Array) -> Array:
        steps = np.minimum(parse_numbers(cells), FOREVER)
        good = (steps >= 1) & (steps == np.floor(steps))
        self.bad_rows.add(
            places,
            ~good,
            lambda row: (
                f"the lifetime {quoted(as_text(cells)[row].as_py())} is not a whole "
                "number of steps from 1, or inf. Mend it."
            ),
        )
        return np.where(good, steps, 1).astype(np.int64)


def _filtered(column: Cells | None, keep: Array) -> Cells:
    if column is None:
        return None
    return column.filter(keep) if isinstance(column, pa.Array) else column[keep]
