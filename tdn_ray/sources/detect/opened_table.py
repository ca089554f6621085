"""One table of an input, opened, with the roles of its columns."""

from contextlib import ExitStack
from functools import cached_property

from tdn_ray.sources.bad_rows import BadRows
from tdn_ray.sources.detect.columns import ColumnRoles, column_name, find_column, find_roles
from tdn_ray.sources.detect.conventions import conventions_of, preset_of, times_in_set
from tdn_ray.sources.detect.input import Input
from tdn_ray.sources.detect.text_input import TextPosition
from tdn_ray.sources.formats.more_columns import with_more_columns
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.parse.where import narrow_sample
from tdn_ray.sources.values.lists import Lists, are_coordinates
from tdn_ray.system.notices import InputError

_NOTHING_TO_READ = ColumnRoles(0, 1, (), None, False, "")


class OpenedTable:
    def __init__(
        self,
        source: Input,
        options: ReadOptions,
        needs_lifetimes: bool,
        bad_rows: BadRows,
        exits: ExitStack,
        start: TextPosition | None,
    ) -> None:
        bad_rows.name, bad_rows.place_name = source.name, "line"
        self.source, self._options = source, options
        table = source.open(bad_rows, exits, start)
        self.table = table = with_more_columns(table, options, source.partitions)
        if options.node_labels and not source.is_graph_file:
            raise InputError(f"{source.name} is no GEXF or GraphML file. Leave out --node-labels.")
        self.roles = _NOTHING_TO_READ
        self.tested: list[int] = []  # the column of each condition of --where
        preset = None if options.states_direction else preset_of(table, source.name)
        hints = (
            [f"it looks like a SNAP file. To read it the right way round, add --preset {preset}."]
            if preset
            else []
        )
        if table.width and (table.sample or table.names):
            try:
                self.tested = [find_column(table, x.column, "where") for x in options.conditions]
                narrow_sample(table, options, self.tested)
                self.roles = find_roles(table, options, needs_lifetimes)
            except InputError as error:
                raise InputError(" Or ".join([f"{source.name}: {error}", *hints])) from None
        self.doubts = [*hints, *table.doubts, *self.roles.doubts]
        if source.partitions and table.sample and not table.names:
            self.doubts.append("with no header, its folders' names are not read as columns.")

    @property
    def is_undirected(self) -> bool:
        return self.roles.undirected or self.table.is_undirected

    @property
    def ends(self) -> list[int]:
        return [self.roles.source, self.roles.target]

    @property
    def columns_by_role(self) -> dict[str, int]:
        """The column that each option picks, or would pick. `--where` may pick several."""
        roles = self.roles
        columns = {
            "source": roles.source,
            "target": roles.target,
            "time": roles.time[0] if roles.time else None,
            "lifetime_column": roles.lifetime,
            "chance_column": roles.chance,
            "by": roles.group,
        }
        for condition, column in zip(self._options.conditions, self.tested, strict=False):
            columns[f"where {condition._replace(column='')}"] = column
        return {role: column for role, column in columns.items() if column is not None}

    @cached_property
    def lists(self) -> dict[int, Lists]:
        """For each column that may have several values in a cell."""
        sample, group = self.table.sample, self.roles.group
        columns = {*self.ends, *self.tested, *(() if group is None else (group,))}
        lists = {each: Lists.in_sample([row[each] for row in sample]) for each in columns}
        if are_coordinates([[row[end] for end in self.ends] for row in sample]):
            lists |= dict.fromkeys(self.ends, Lists.NONE)
        return lists

    def spare_columns(self) -> dict[int, str]:
        """Those with no role, each with what an option would call it."""
        names, used = self.table.names or [], self.roles.columns
        return {
            column: names[column] if _can_name(names, column) else str(column + 1)
            for column in range(self.table.width)
            if column not in used
        }

    def sample_of_times(self) -> list[str]:
        sample = [" ".join(row[each] for each in self.roles.time) for row in self.table.sample]
        return (
            [times_in_set(cell, True)[0] for cell in sample] if self.roles.has_timeset else sample
        )

    def check_length(self, rows: int) -> None:
        if (stated := conventions_of(self.table).stated_rows) not in (None, rows):
            raise InputError(
                f"{self.source.name} says that it has {stated:,} entries, and it has {rows:,}. It "
                "may be cut off. Download or export it again."
            )

    def check_like(self, first: "OpenedTable") -> None:
        """The files of one input must mean the same."""
        name, other = self.source.name, first.source.name
        if self._kind != first._kind:
            raise InputError(
                f"{name} differs from {other} in whether it has times, is undirected or is "
                "bipartite. Give files of one kind, or name the column with --time."
            )
        if self.ends != first.ends and first.table.names and not self.table.names:
            raise InputError(
                f"{name} has no header, and {other} has its columns in an unusual order. Give "
                "--source and --target as numbers."
            )

    def findings(self, kind_of_times: str) -> dict[str, str]:
        """What has been detected, by topic."""
        table, roles = self.table, self.roles
        if not table.width:
            return {"format": "empty"}
        source, target, *_ = names = [column_name(table, each) for each in roles.columns]
        found = {"format": ", ".join([*self.source.packaging(), table.describe()])}
        if sum(bool(line.strip()) for line in table.preamble) > bool(table.names):
            found["format"] += f", rows from line {len(table.preamble) + 1}"
        found["meaning"] = f"{source} influences {target}"
        if self._options.project is not None:
            found["meaning"] = f"{source} adopts {target}, and influences its later adopters"
        if self.is_undirected:
            found["meaning"] += ", and the other way round"
        if roles.target_prefix:
            found["meaning"] += f", whose labels get the prefix {roles.target_prefix!r}"
        when = " and ".join(names[2 : 2 + len(roles.time)])
        found["time"] = f"{when}, {kind_of_times}" if when else "none, so the order of the rows"
        others = {"lifetime": roles.lifetime, "chance": roles.chance, "group": roles.group}
        for topic, column in others.items():
            if column is not None:
                found[topic] = column_name(table, column)
        if self._options.conditions:
            found["where"] = ", ".join(map(str, self._options.conditions))
        return found

    @property
    def _kind(self) -> tuple[bool, bool, str]:
        return bool(self.roles.time), self.is_undirected, self.roles.target_prefix


def _can_name(names: list[str], column: int) -> bool:
    name = names[column] if names else ""
    return names.count(name) == 1 and name[:1].isalpha() and not {"=", "!"} & set(name)
