"""What a user can say about how to read an input."""

import codecs
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from tdn_ray.model.conditions import conditions_in
from tdn_ray.model.durations import Amount, amount_as_text, parse_amount
from tdn_ray.model.options import AnyPath, check_choice, check_whole, option, options_in
from tdn_ray.system.notices import SettingsError

PRESETS = ("higgs", "stackexchange", "checkins", "konect")
TIME_UNITS = ("d", "s", "ms", "us", "ns")
WHITESPACE = " "  # as a delimiter: any run of spaces and tabs
DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "whitespace": WHITESPACE}
_SEPARATORS = DELIMITERS | {"space": WHITESPACE, "newline": "\n"}
USUAL_PROJECT_CAP = 10
SPREADSHEET_DAYS = "spreadsheet"  # as a --time-format
# These may be changed in the middle of an input, to get past a fault in it.
_ABOUT_FAULTS = (
    "late",
    "lateness",
    "skip_bad_rows",
    "encoding",
    "time_format",
    "time_unit",
    "zone",
    "follow",
    "rotated",
    "realtime",
    "literal",
    "kafka_config",
)
_QUOTE = re.compile(r"\\?[^\w\s]")  # a punctuation mark, perhaps after a backslash
_ZONE = re.compile(
    r"(?P<name>[A-Za-z]{3,5})=(?P<sign>[-+])(?P<hours>[01]\d):?(?P<minutes>[0-5]\d)?"
)

# Each makes an option in one section of the help, from its default, its help and its value's name.
_input = partial(option, "Input")
_groups = partial(option, "Groups")
_measure = partial(option, "What counts as influence")


@dataclass
class EventOptions:
    """The options for reading that also apply to single events from a program."""

    time_unit: str | None = _input(None, "Of times that are numbers: d, s, ms, us or ns.", "UNIT")
    late: str = _input(
        "error", "For a live row that is out of order: error, drop or now.", "POLICY"
    )
    lateness: str | float | timedelta | None = _input(
        None, "Hold live rows until one that is this much later has come, and sort them.", "D"
    )
    skip_bad_rows: bool = _input(False, "Count bad rows and go on.")
    literal: bool = _input(
        False, "Take labels, rows and times as they are written. Infer nothing, and ask nothing."
    )
    ignore_case: bool = _input(
        False, "Labels that differ only in case, or by a leading @, are one."
    )
    missing: str | list[str] | None = _input(
        None, "This label, such as NA, stands for nobody.", "TEXT"
    )
    chance_column: str | int | None = _measure(
        None,
        "Each row's own chance, or with --chance VALUE=P its kind.",
        "COLUMN",
    )
    by: str | int | None = _groups(
        None, "Track each value of this column apart, such as each hashtag.", "COLUMN"
    )
    split_groups: str | None = _groups(
        None, "A cell holds several groups, with this between.", "SEP"
    )
    # Set for a run that is resumed with --literal after one without. It stops asking questions, but
    # must still infer what the earlier run inferred.
    keeps_inferring: bool = field(default=False, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        _check_separator("groups", self.split_groups)
        if isinstance(self.missing, Iterable) and not isinstance(self.missing, str):
            self.missing = [str(label) for label in self.missing]
        where = getattr(self, "where", None)  # only `ReadOptions` has it
        if self.split_groups and self.by is None and not where:
            raise SettingsError("--split-groups goes with --by or --where. Give one of those too.")
        check_choice("--late policy", self.late, ("error", "drop", "now"))
        if self.time_unit is not None:
            check_choice("time unit", self.time_unit, TIME_UNITS)
        if self.lateness is not None:
            self.lateness = amount_as_text(self.lateness)
            parse_amount(self.lateness, "--lateness", may_be_zero=True)

    @property
    def infers(self) -> bool:
        """Whether evidence may give a label or a row another meaning than the written one."""
        return not self.literal or self.keeps_inferring

    @property
    def missing_labels(self) -> list[str]:
        if self.missing is None:
            return []
        if isinstance(self.missing, list):
            return self.missing
        return [str(self.missing)]

    @property
    def group_separator(self) -> str | None:
        return separator_named(self.split_groups)

    @property
    def delay(self) -> Amount | None:
        """The `lateness` as an amount, or None if there is none or it is zero."""
        amount = parse_amount(self.lateness or 0, "--lateness", may_be_zero=True)
        return amount if amount.size else None


@dataclass
class ReadOptions(EventOptions):
    """The options for reading an input.

    Attributes:
        conditions: `where`, parsed.
        zones: `zone`, parsed: the minutes that each name is ahead of UTC.
    """

    preset: str | None = _input(None, "higgs, stackexchange, checkins or konect.", "NAME")
    source: str | int | None = _input(
        None, "Who has the influence: a name, or a number from 1.", "COLUMN"
    )
    target: str | int | None = _input(None, "Who is influenced.", "COLUMN")
    time: str | int | None = _input(
        None, "When. DATE+CLOCK joins two; none goes by row order.", "COLUMN"
    )
    lifetime_column: str | int | None = _input(
        None, "Lifetimes in steps, for the lifetime rule column.", "COLUMN"
    )
    count: str | int | None = _input(
        None,
        "How many interactions each row stands for. none ignores such a column.",
        "COLUMN",
        default_in_words="a column of whole numbers named weight or count",
    )
    where: str | Mapping[Any, Any] | list[str] | None = _input(
        None,
        "Take only such rows. != leaves them out, and <, <=, > and >= compare numbers. If = is "
        "repeated, a row needs one of each column's values.",
        "COLUMN=VALUE",
    )
    sql: str | None = _input(
        None,
        "Read the result of this DuckDB query on the table input. @FILE gives a query in a file.",
        "QUERY",
    )
    reverse: bool = _input(False, "The target influences the source.")
    undirected: bool = _input(False, "Each influences the other.")
    bipartite: bool = _input(False, "The two columns name different things.")
    project: str | float | timedelta | None = _input(
        None,
        "Rows are (user, item, time). Users influence those who adopt an item within this time "
        "after them.",
        "WINDOW",
    )
    project_cap: int | None = _input(
        None, "The most earlier adopters for a row.", "N", default_in_words="it asks if over 10"
    )
    delimiter: str | None = _input(
        None, "A character, or tab, comma, semicolon, pipe or whitespace.", "X"
    )
    quote: str | None = _input(
        None,
        "The character that quotes a field, or none. Put a backslash before it if the file does.",
        "CHAR",
    )
    encoding: str | None = _input(None, "Such as utf-8 or cp1251.", "NAME")
    member: str | None = _input(None, "The file in an archive, or the sheet in a workbook.", "NAME")
    node_labels: bool = _input(False, "Name a graph file's nodes by their labels, not their ids.")
    split_sources: str | None = _input(
        None, "A cell holds several sources, with this between.", "SEP"
    )
    split_targets: str | None = _input(
        None, "A cell holds several targets, with this between.", "SEP"
    )
    header: bool | None = _input(None, "Whether the first row names the columns.")
    time_format: str | None = _input(
        None, "As for strptime, such as %d/%m/%Y. Or spreadsheet, for its day numbers.", "FORMAT"
    )
    zone: str | list[str] | None = _input(
        None, "What a zone's name in the times means, as in CST=-06:00.", "NAME=OFFSET"
    )
    since: str | float | datetime | None = option(
        "Time", None, "Take only rows from this time on: a number, or a date in UTC.", "T"
    )
    until: str | float | datetime | None = option(
        "Time", None, "Take only rows before this time.", "T"
    )
    follow: bool = option(
        "Long streams", False, "Wait for the file or the topic to grow, as tail -f does."
    )
    rotated: str | None = option(
        "Long streams", None, "With --follow: where rotation puts the log's earlier parts.", "GLOB"
    )
    kafka_config: AnyPath | None = option(
        "Long streams",
        None,
        "librdkafka's properties for a topic, as lines of NAME=VALUE: those for TLS, SASL and "
        "group.id.",
        "FILE",
    )
    realtime: bool = option(
        "Long streams",
        False,
        "While a live input is quiet, the wall clock moves the stream's. Answers then depend on "
        "when rows arrive.",
    )
    # The words of a query. A line that has one of them is the header of the query's input.
    header_words: tuple[str, ...] = field(default=(), kw_only=True, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rotated is not None:
            self.rotated = str(self.rotated)
            if not self.follow:
                raise SettingsError("--rotated goes with --follow. Give that too.")
        if self.realtime and self.until is not None:
            raise SettingsError("--realtime has no end, so it cannot take --until. Leave one out.")
        self.conditions = conditions_in(self.where)
        if self.sql is not None and self.follow:
            raise SettingsError("--sql needs the whole input, so it cannot --follow one.")
        if self.project_cap is not None:
            check_whole("--project-cap", self.project_cap, 1)
        _check_separator("sources", self.split_sources)
        _check_separator("targets", self.split_targets)
        if self.preset is not None:
            check_choice("preset", self.preset, PRESETS)
        if self.project is not None:
            parse_amount(self.project, "--project")
        if self.delimiter is not None:
            self.delimiter = _delimiter_named(self.delimiter)
        _check_quote(self.quote, self.delimiter)
        self.zones = _parse_zones(self.zone)
        if self.encoding is not None:
            self.encoding = _encoding_named(self.encoding)

    @property
    def states_direction(self) -> bool:
        """Whether any option says which end of a row has the influence."""
        given = (self.preset, self.source, self.target, self.project)
        return self.reverse or self.undirected or any(each is not None for each in given)

    def sparse_keys(self) -> list[str]:
        """Return the keys that count as columns even if the first JSON objects or dicts lack them.

        If bad rows are skipped, these are the columns that options name, since any number of rows
        may come before the first that has such a key. Otherwise there are none.
        """
        if not self.skip_bad_rows:
            return []
        return [name for name in self.column_names() if "+" not in name]  # a + joins two columns

    def meaning(self) -> dict[str, str]:
        """Return the options that decide which interactions a good row gives, as text."""
        names = [each.name for each in options_in(self) if each.name not in _ABOUT_FAULTS]
        meaning = {name: str(getattr(self, name)) for name in names}
        # These can be given in several ways that mean the same.
        meaning["where"] = " ".join(sorted(map(str, self.conditions))) or "None"
        meaning["missing"] = " ".join(sorted(self.missing_labels)) or "None"
        meaning["project_cap"] = str(self.project_cap or USUAL_PROJECT_CAP)
        return meaning

    def column_names(self) -> list[str]:
        """Return the columns that any option asks for by name, and not by number."""
        given = [self.source, self.target, self.time, self.lifetime_column, self.chance_column]
        given += [self.count, self.by]
        given += [condition.column for condition in self.conditions]
        texts = [str(column) for column in given if column]
        # As in `--time none`, the word "none" says that there is no such column.
        return [text for text in texts if not text.isdigit() and text != "none"]


def separator_named(given: str | None) -> str | None:
    """Return the text that an option such as `--split-targets comma` means."""
    return _SEPARATORS.get(given, given) if given else None


def _delimiter_named(given: str) -> str:
    delimiter = DELIMITERS.get(given, given)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise SettingsError(f"--delimiter takes one character, or {', '.join(DELIMITERS)}.")
    return delimiter


def _check_quote(quote: str | None, delimiter: str | None) -> None:
    if quote is None:
        return
    if quote != "none" and not _QUOTE.fullmatch(str(quote)):
        raise SettingsError("--quote takes one character, such as ', or \\\", or none.")
    if quote == delimiter:
        raise SettingsError("--quote and --delimiter must differ. Change one of them.")


def _encoding_named(given: str) -> str:
    """Return Python's own name for an encoding of text."""
    try:
        "a".encode(given)  # `lookup` alone would also take codecs such as base64
    except LookupError:
        raise SettingsError(
            f"Unknown encoding {given!r}. Try utf-8, utf-16, cp1252 or cp1251."
        ) from None
    return codecs.lookup(given).name


def _parse_zones(given: str | list[str] | None) -> dict[str, int]:
    """Return the minutes that each zone is ahead of UTC, from texts such as CST=-06:00."""
    texts = [given] if isinstance(given, str) else given
    zones = {}
    for text in texts or ():
        found = _ZONE.fullmatch(str(text))
        if not found:
            raise SettingsError(
                f"--zone takes a name and an offset, as in CST=-06:00, not {text!r}."
            )
        minutes = 60 * int(found["hours"]) + int(found["minutes"] or 0)
        zones[found["name"].upper()] = -minutes if found["sign"] == "-" else minutes
    return zones


def _check_separator(what: str, given: object) -> None:
    if given is not None and not (isinstance(given, str) and given):
        raise SettingsError(f"--split-{what} takes the text between {what}, such as a comma.")


@dataclass
class ListOptions:
    """The options that give nodes weights, or say which nodes may be seeds."""

    weights: AnyPath | Mapping[Any, Any] | Any | None = _measure(
        None,
        "A table of node and weight. Spread is then the total weight reached.",
        "FILE",
    )
    default_weight: str | float = _measure(1, "The weight of nodes that are not listed.", "W")
    candidates: AnyPath | Iterable[Any] | None = _measure(
        None, "A label to a line. Only these may be seeds.", "FILE"
    )
    exclude: AnyPath | Iterable[Any] | None = _measure(
        None, "A label to a line. These are never seeds, but still count.", "FILE"
    )
    include: AnyPath | Iterable[Any] | None = _measure(
        None, "A label to a line. These are seeds already, and greedy chooses k more.", "FILE"
    )
