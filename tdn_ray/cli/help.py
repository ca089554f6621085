"""Plain-text help, with a section for each group of options."""

from collections import defaultdict
from typing import Any

from typer.core import TyperCommand


class SectionedHelp(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections = defaultdict(list)
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                fallback = f"{parameter.param_type_name.title()}s"
                sections[getattr(parameter, "rich_help_panel", None) or fallback].append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)
