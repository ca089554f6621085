"""What a user can say about how to read an input."""

import codecs
from dataclasses import dataclass

from tdn_ray.model.checks import check_choice, check_whole
from tdn_ray.model.durations import parse_amount
from tdn_ray.model.notices import SettingsError

PRESETS = ("higgs", "stackexchange", "checkins", "konect")
TIME_UNITS = ("d", "s", "ms", "us", "ns")
WHITESPACE = " "  # as a delimiter: any run of spaces and tabs
DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "whitespace": WHITESPACE}


@dataclass
class ReadOptions:
    source: str | int | None = None
    target: str | int | None = None
    time: str | int | None = None
    lifetime_column: str | int | None = None
    preset: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    header: bool | None = None
    time_format: str | None = None
    time_unit: str | None = None
    late: str = "error"
    reverse: bool = False
    undirected: bool = False
    bipartite: bool = False
    project: str | float | None = None
    project_cap: int = 10
    skip_bad_rows: bool = False
    follow: bool = False
    may_grow: bool = False  # a later run may read on, so a last line with no end may be unfinished
    needs_lifetimes: bool = False  # the lifetime rule is `column`

    def __post_init__(self) -> None:
        check_choice("--late policy", self.late, ("error", "drop", "now"))
        check_whole("--project-cap", self.project_cap, 1)
        if self.preset is not None:
            check_choice("preset", self.preset, PRESETS)
        if self.time_unit is not None:
            check_choice("time unit", self.time_unit, TIME_UNITS)
        if self.project is not None:
            parse_amount(self.project, "--project")
        if self.delimiter is not None:
            names = DELIMITERS | {"\\t": "\t", "space": WHITESPACE}
            self.delimiter = names.get(self.delimiter, self.delimiter)
            if len(self.delimiter) != 1 or self.delimiter in '"\r\n':
                raise SettingsError(f"--delimiter takes one character, or {', '.join(DELIMITERS)}.")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except LookupError:
                raise SettingsError(
                    f"Unknown encoding {self.encoding!r}. Try utf-8, utf-16, cp1252 or cp1251."
                ) from None
            self.encoding = codecs.lookup(self.encoding).name
