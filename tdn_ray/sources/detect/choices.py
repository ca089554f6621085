"""Keeps track of the columns that have no role yet, and words the questions about columns.

A *role* is what a column is read as, such as the source or the time. A *doubt* is the sentence that
says what is unclear, and a question is a doubt with the options that would settle it.
Columns are counted from 0 in the code, and from 1 in options and messages.
"""

from collections.abc import Iterable, Sequence

from tdn_ray.sources.detect.sample import Sample
from tdn_ray.sources.formats.more_columns import inner_names
from tdn_ray.sources.values import column_names
from tdn_ray.sources.values.shapes import is_clock
from tdn_ray.system.notices import InputError

_MOST_CHOICES = 20  # the most columns that a message lists


class WhichTimeError(InputError):
    """Asks which column is the time. The caller puts the file's name before the message.

    Attributes:
        likeliest: the column that is most likely to be the time.
    """

    def __init__(
        self, sample: Sample, doubt: str, columns: Sequence[int], advice: str = ""
    ) -> None:
        """Offer the `columns`, whose likeliest must come first. Any `advice` ends the message."""
        choices = [
            f"--time {column + 1} {sample.shown(column)}" for column in columns[:_MOST_CHOICES]
        ]
        choices.append("--time none to go by the order of the rows")
        super().__init__(f"{doubt} Give {', or '.join(choices)}.{advice}")
        self.likeliest = columns[0]


def which_columns(sample: Sample, doubt: str, options: str, columns: Iterable[int]) -> str:
    """Word the question which of these columns, or of the fields nested in them, is meant.

    `options` is the text that names the options to give, such as "--source and --target".
    """
    choices = []
    for column in columns:
        fields = inner_names(sample.table, column)
        if fields:
            choices += fields
        else:
            choices.append(f"{column + 1} {sample.shown(column)}")
    listed = ", ".join(choices[:_MOST_CHOICES])
    if len(choices) > _MOST_CHOICES:
        listed += f", or {len(choices) - _MOST_CHOICES:,} others"
    return f"{doubt} Give {options}, by name or number, from {listed}."


def advice_on_spaces(sample: Sample) -> str:
    """Return a sentence for a table whose labels may have been cut at their spaces, or nothing."""
    if "whitespace" not in sample.table.describe():
        return ""
    return " If labels have spaces, put quotes round them, or tabs between the columns."


def likely_nodes_first(sample: Sample, columns: Iterable[int]) -> list[int]:
    """Put first the columns whose names, or whose nested fields' names, speak of nodes."""

    def is_unlikely(column: int) -> bool:
        if not sample.names:
            return True
        names = [sample.names[column], *inner_names(sample.table, column)]
        return not any(map(column_names.may_name_nodes, names))

    return sorted(columns, key=is_unlikely)


def find_column(sample: Sample, wanted: str | int, option: str) -> int:
    """Return the column that is `wanted`, by its name or by its number from 1.

    `option` is the name of the option that asked for the column, for the message if there is none.
    """
    text = str(wanted).strip()
    if text.isdecimal() and 1 <= int(text) <= sample.width:
        return int(text) - 1
    # The names are searched as they are written, and only then without regard to case.
    folded_names = [name.casefold() for name in sample.names]
    for names in (sample.names, folded_names):
        for spelling in (text, text.casefold()):
            if spelling in names:
                return names.index(spelling)
    choices = ""
    if sample.names:
        likely = likely_nodes_first(sample, range(sample.width))[:_MOST_CHOICES]
        choices = f", or one of {', '.join(map(sample.name_of, sorted(likely)))}"
    raise InputError(
        f"there is no column {text!r} for --{option}. Give a number from 1 to "
        f"{sample.width}{choices}."
    )


class FreeColumns:
    """The columns that have no role yet. To *take* a column is to give it one.

    Attributes:
        added: the columns that are not the file's own, such as one made from its folder's
            name. It is empty until `set_added_aside` moves them here, and from then on they do not
            count as free. They get a role only if none of the file's own columns fills that role.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.added: list[int] = []
        self._free = list(range(sample.width))

    def __contains__(self, column: object) -> bool:
        return column in self._free

    def all(self) -> list[int]:
        return list(self._free)

    def unclaimed(self) -> list[int]:
        """Return the free columns that could be the source, the target or the time.

        A column is left out if its name is blank, or claims it for another use, as `rating` does.
        """
        sample = self.sample
        claimed = {*sample.named("other"), *sample.named("lifetime"), *sample.named("count")}
        claimed |= {column for column, name in enumerate(sample.names) if not name}
        return [column for column in self._free if column not in claimed]

    def set_added_aside(self) -> None:
        """Move the free columns that are not the file's own to `added`."""
        first_added = self.sample.width - self.sample.table.added_columns
        self.added = [column for column in self._free if column >= first_added]
        self._free = [column for column in self._free if column < first_added]

    def take(self, column: int) -> int:
        """Mark a column as having a role, and return it."""
        if column not in self._free:
            raise InputError(
                f"{self.sample.name_of(column)} is wanted for two things. Check --source, "
                "--target and --time."
            )
        self._free.remove(column)
        return column

    def take_given(self, wanted: str | int | None, option: str) -> int | None:
        """Take the column that an option names, or return None if the option was not given."""
        if wanted is None:
            return None
        return self.take(find_column(self.sample, wanted, option))

    def take_named(self, role: str) -> int | None:
        """Take the column with the most usual name for a role, or return None if there is none.

        If two columns have that name, raise an `InputError` that asks which is meant.
        """
        sample = self.sample
        columns = [column for column in sample.named(role) if column in self._free]
        if not columns:
            return None
        if role == "time":
            columns.sort(key=self._time_sort_key)
        names = [sample.names[column] for column in columns]
        if len(names) > 1 and names[0].casefold() == names[1].casefold():
            doubt = f"two columns are named {names[0]!r}."
            if role == "time":
                raise WhichTimeError(sample, doubt, columns)
            raise InputError(which_columns(sample, doubt, f"--{role}", columns))
        return self.take(columns[0])

    def _time_sort_key(self, column: int) -> tuple[bool, bool]:
        """Sort full columns first, then those with empty cells, and last bare times of day."""
        is_time_of_day = self.sample.mostly(column, is_clock)
        has_gaps = len(self.sample.values(column)) < len(self.sample.rows)
        return is_time_of_day, has_gaps
