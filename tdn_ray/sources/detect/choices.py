"""Giving columns their roles, and asking which column is meant where that is open."""

from collections.abc import Iterable, Sequence

from tdn_ray.sources.detect.sample import Sample
from tdn_ray.sources.formats.more_columns import inner_names
from tdn_ray.sources.values import names as words
from tdn_ray.sources.values.shapes import is_clock
from tdn_ray.system.notices import InputError

_MOST_CHOICES = 20


class WhichTimeError(InputError):
    """Several columns could be the time. Its words are to follow the file's name."""

    def __init__(self, sample: Sample, doubt: str, columns: Sequence[int], more: str = "") -> None:
        """The likeliest of the `columns` must come first."""
        choices = [f"--time {each + 1} {sample.shown(each)}" for each in columns[:_MOST_CHOICES]]
        choices.append("--time none to go by the order of the rows")
        super().__init__(f"{doubt} Give {', or '.join(choices)}.{more}")
        self.likeliest = columns[0]


def which_columns(sample: Sample, doubt: str, options: str, columns: Iterable[int]) -> str:
    """Word the question which of these columns, or of the fields inside them, is meant."""
    choices = []
    for column in columns:
        choices += inner_names(sample.table, column) or [f"{column + 1} {sample.shown(column)}"]
    more = f", or {len(choices) - _MOST_CHOICES:,} others" if choices[_MOST_CHOICES:] else ""
    listed = ", ".join(choices[:_MOST_CHOICES])
    return f"{doubt} Give {options}, by name or number, from {listed}{more}."


def advice_on_spaces(sample: Sample) -> str:
    """Return a sentence for a table whose labels may have been cut at their spaces, or nothing."""
    if "whitespace" not in sample.table.describe():
        return ""
    return " If labels have spaces, put quotes round them, or tabs between the columns."


def likely_nodes_first(sample: Sample, columns: Iterable[int]) -> list[int]:
    """Sort columns by whether their names, or those of their fields, speak of nodes."""

    def is_unlikely(column: int) -> bool:
        names = [*sample.names[column : column + 1], *inner_names(sample.table, column)]
        return not any(map(words.may_name_nodes, names))

    return sorted(columns, key=is_unlikely)


def find_column(sample: Sample, wanted: str | int, option: str) -> int:
    """Return the column that an option names, by its name or by its number from 1."""
    text = str(wanted).strip()
    if text.isdecimal() and 1 <= int(text) <= sample.width:
        return int(text) - 1
    for spelling in (sample.names, [name.casefold() for name in sample.names]):
        for each in (text, text.casefold()):
            if each in spelling:
                return spelling.index(each)
    choices = ""
    if sample.names:
        likely = likely_nodes_first(sample, range(sample.width))[:_MOST_CHOICES]
        choices = f", or one of {', '.join(map(sample.name_of, sorted(likely)))}"
    raise InputError(
        f"there is no column {text!r} for --{option}. Give a number from 1 to "
        f"{sample.width}{choices}."
    )


class FreeColumns:
    """The columns that have no role yet."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self._free = list(range(sample.width))
        self.added: list[int] = []  # they get a role only where the table's own leave it open

    def __contains__(self, column: object) -> bool:
        return column in self._free

    def all(self) -> list[int]:
        return list(self._free)

    def unclaimed(self) -> list[int]:
        """Return them, less those whose names say that they are something else."""
        sample = self.sample
        others = {*sample.named("other"), *sample.named("lifetime"), *sample.named("count")}
        nameless = {column for column, name in enumerate(sample.names) if not name}
        return [each for each in self._free if each not in others | nameless]

    def set_added_aside(self) -> None:
        first = self.sample.width - self.sample.table.added_columns
        self.added = [each for each in self._free if each >= first]
        self._free = [each for each in self._free if each < first]

    def take(self, column: int) -> int:
        if column not in self._free:
            raise InputError(
                f"{self.sample.name_of(column)} is wanted for two things. Check --source, "
                "--target and --time."
            )
        self._free.remove(column)
        return column

    def take_given(self, wanted: str | int | None, option: str) -> int | None:
        return None if wanted is None else self.take(find_column(self.sample, wanted, option))

    def take_named(self, role: str) -> int | None:
        """Take the column with the most usual name for a role, if there is one."""
        sample = self.sample
        columns = [each for each in sample.named(role) if each in self._free]
        if role == "time":
            columns.sort(key=self._is_poor_time)
        if not columns:
            return None
        first, *others = (sample.names[each] for each in columns)
        if others and first.casefold() == others[0].casefold():
            doubt = f"two columns are named {first!r}."
            if role == "time":
                raise WhichTimeError(sample, doubt, columns)
            raise InputError(which_columns(sample, doubt, f"--{role}", columns))
        return self.take(columns[0])

    def _is_poor_time(self, column: int) -> tuple[bool, bool]:
        """A time of day is nothing without its date, and a time that some rows lack is little."""
        has_gaps = len(self.sample.values(column)) < len(self.sample.rows)
        return self.sample.mostly(column, is_clock), has_gaps
