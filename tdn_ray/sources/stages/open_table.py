"""Opening one table of an input, and deciding on its spec: how it is to be read.

The spec is decided from the *sample*, which is the table's first rows. A column's *role* is what it
is read as, such as the source or the time. The *ends* of a row are its source and its target.
"""

from contextlib import ExitStack
from typing import NamedTuple

from tdn_ray.sources.bad_rows import BadRows
from tdn_ray.sources.detect.conventions import conventions_of
from tdn_ray.sources.detect.sample import Sample
from tdn_ray.sources.detect.table_spec import TableOrigin, detect_spec
from tdn_ray.sources.detect.time_rule import time_texts
from tdn_ray.sources.formats.more_columns import with_more_columns
from tdn_ray.sources.input import Input, InputPosition
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.spec import MESSAGE_TIME, TimeKind, TimeRule
from tdn_ray.system.notices import InputError

_MOST_DIGITS = 19  # of a count or an id


class _GraphKind(NamedTuple):
    """What all the files of one input must have in common."""

    has_times: bool
    is_undirected: bool
    target_prefix: str


class OpenTable:
    """Opens a file or a frame, and has `detect` decide how to read it."""

    def __init__(
        self,
        source: Input,
        options: ReadOptions,
        needs_lifetimes: bool,
        bad_rows: BadRows,
        exits: ExitStack,
        start: InputPosition | None,
    ) -> None:
        """Open the table, and decide on its spec.

        Args:
            source: the file or frame.
            options: what the user has said of how to read it.
            needs_lifetimes: whether the table must have a column of lifetimes.
            bad_rows: takes the rows that cannot be read, and any questions for the user.
            exits: closes what is opened here.
            start: where an earlier run left off in the text, or None to read from the top.
        """
        self.source = source
        table = source.open(bad_rows, exits, start)
        # Partitions are the columns that the names of a file's folders give, as `day=3/` does.
        self.table = with_more_columns(table, options, source.partitions)
        if options.node_labels and not source.is_graph_file and options.sql is None:
            raise InputError(f"{source.name} is no GEXF or GraphML file. Leave out --node-labels.")
        self.sample = Sample(self.table)
        origin = TableOrigin(source.name, source.is_file)
        self.spec = detect_spec(self.sample, origin, options, needs_lifetimes, bad_rows.questions)
        if source.has_message_times and not self.spec.columns.time:
            columns = self.spec.columns._replace(time=(MESSAGE_TIME,))
            self.spec = self.spec._replace(columns=columns, time=TimeRule(TimeKind.NUMBERS))
        self.notices = list(self.table.notices)
        if source.partitions and self.table.sample and not self.table.names:
            self.notices.append("with no header, its folders' names are not read as columns.")
        self._options = options

    @property
    def sample_of_times(self) -> list[str]:
        """The times in the sample, as they are written, less any that are empty."""
        if self.spec.columns.time == (MESSAGE_TIME,):
            return []
        return time_texts(self.sample, self.spec.columns.time, self.spec.time.is_set)

    def spare_columns(self) -> dict[int, str]:
        """Return the columns with no role, each with the name or number that an option takes."""
        used = self.spec.columns.with_roles
        spare = (column for column in range(self.table.width) if column not in used)
        return {column: self.sample.argument_for(column) for column in spare}

    def check_length(self, rows: int, bad_rows: BadRows) -> None:
        """Check the number of `rows` that the whole table turned out to have.

        Raise an `InputError` if the table states another number. If its first row may be such a
        statement and not an edge, add a question for the user to `bad_rows`.
        """
        stated = conventions_of(self.table).stated_rows
        if stated is not None and stated != rows:
            raise InputError(
                f"{self.source.name} says that it has {stated:,} entries, and it has {rows:,}. It "
                "may be cut off. Download or export it again."
            )
        if self._opens_with_its_size(rows):
            nodes, edges = self.table.sample[0]
            bad_rows.questions.add(
                "size",
                f"{self.source.name}: its first row may be an edge from {nodes} to {edges}, or may "
                f"say that there are {nodes} nodes and {edges} edges. If it is no edge, give "
                "--header. If it is one, give --literal.",
            )

    def check_like(self, first: "OpenTable") -> None:
        """Raise an `InputError` unless this file can be read as one stream with the `first`."""
        name = self.source.name
        other = first.source.name
        if self._graph_kind != first._graph_kind:
            raise InputError(
                f"{name} differs from {other} in whether it has times, is undirected or is "
                "bipartite. Give files of one kind, or name the column with --time."
            )
        # OPEN is for a sample that shows no time, and so it goes with any kind.
        kinds = {self.spec.time.kind, first.spec.time.kind} - {TimeKind.OPEN}
        has_dates = any(kind.gives_dates for kind in kinds)
        has_numbers = any(not kind.gives_dates for kind in kinds)
        if has_dates and has_numbers:
            raise InputError(
                f"Of {name} and {other}, one has dates for times, and one has numbers. Write them "
                "the same way."
            )
        # With no header, nothing shows whether this file shares the first file's order of columns.
        has_other_ends = self.spec.columns.ends != first.spec.columns.ends
        if has_other_ends and not self.table.names:
            raise InputError(
                f"{name} has no header, and {other} has its columns in an unusual order. Give "
                "--source and --target as numbers."
            )

    def describe(self, kind_of_times: str) -> dict[str, str]:
        """Put the spec in words, by topic. `kind_of_times` says how the times are written."""
        if not self.table.width:
            return {"format": "empty"}
        spec = self.spec
        columns = spec.columns
        found = {"format": self._describe_format(), "meaning": self._describe_meaning()}
        if columns.time:
            names = " and ".join(map(spec.name_of, columns.time))
            found["time"] = f"{names}, {kind_of_times}"
        else:
            found["time"] = "none, so the order of the rows"
        others = {
            "zone": columns.zone,
            "lifetime": columns.lifetime,
            "chance": columns.chance,
            "count": columns.counts,
            "group": columns.group,
        }
        for topic, column in others.items():
            if column is not None:
                found[topic] = spec.name_of(column)
        if self._options.conditions:
            found["where"] = ", ".join(map(str, self._options.conditions))
        if self._options.ignore_case:
            found["labels"] = "in lower case, with no leading @"
        elif not self._options.infers:  # as under --literal
            found["labels"] = "as they are written"
        return found

    def _describe_format(self) -> str:
        """Say how the table is packed and written, and where its rows begin if that is unusual."""
        table = self.table
        parts = [*self.source.packaging(), table.describe()]
        lines_above = [line for line in table.preamble if line.strip()]
        header_lines = 1 if table.names else 0
        if len(lines_above) > header_lines:
            parts.append(f"rows from line {len(table.preamble) + 1}")
        return ", ".join(parts)

    def _describe_meaning(self) -> str:
        """Say who influences whom in a row, and on what evidence."""
        spec = self.spec
        source, target = map(spec.name_of, spec.columns.ends)
        meaning = f"{source} influences {target}"
        if self._options.project is not None:
            meaning = f"{source} adopts {target}, and influences its later adopters"
        if spec.is_undirected:
            meaning += ", and the other way round"
        if spec.target_prefix:
            meaning += f", whose labels get the prefix {spec.target_prefix!r}"
        return f"{meaning}, {spec.reason}" if spec.reason else meaning

    def _opens_with_its_size(self, rows: int) -> bool:
        """Return whether the first row may be the numbers of nodes and edges, and not an edge.

        The files of programming contests begin so. `rows` counts that row too.
        """
        table = self.table
        # Such a file is plain text in two columns, with no header.
        if table.names or table.has_types or table.width != 2:
            return False
        if not self.source.is_file or self.source.has_message_times:
            return False
        cells = [cell for row in table.sample for cell in row]
        if rows < 3:  # with so few edges, the numbers could well fit by chance
            return False
        if not all(cell.isdecimal() and len(cell) <= _MOST_DIGITS for cell in cells):
            return False
        nodes, edges, *ids = map(int, cells)  # the first row, and then the ends of the other rows
        return edges == rows - 1 and nodes >= max(ids)

    @property
    def _graph_kind(self) -> _GraphKind:
        spec = self.spec
        return _GraphKind(bool(spec.columns.time), spec.is_undirected, spec.target_prefix)
