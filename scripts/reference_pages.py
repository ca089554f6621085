"""Writes the reference of options from their help, and that of Python from the docstrings.

A page is made of blocks of Markdown, such as a heading, a paragraph or a table. The functions here
yield blocks, and `main` joins them with blank lines.
"""

import argparse
import inspect
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Any

import typer
from typer.core import TyperOption

import tdn_ray
from tdn_ray.cli.help import glossaries, section_of
from tdn_ray.cli.main import app

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "reference"
MARK = "<!-- scripts/docs writes this page from the code. Change that, and not this. -->"
FIRST_NAMES = ("top", "track", "Tracker", "read_interactions", "to_frame", "report")
OPTIONS_OPENING = """\
This is what `tdn-ray COMMAND --help` says. To learn which options you need, see
[Choose what to measure](../guides/choose.md). `top` [has defaults of its own](top.md).

In Python, `top`, `track`, `compare` and `scale` take their commands' options as keywords. So
`--max-lifetime 5` is `max_lifetime=5`, and `--no-refine` is `refine=False`. `Tracker` and
`read_interactions` take only those that name them in the last column."""
PYTHON_OPENING = """\
These are all the public names of `tdn_ray`. Every submodule is private. For a start, see
[Use it from Python](../guides/from-python.md)."""

FLAG = re.compile(r"(?<![\w`-])--[a-z][a-z-]*")  # one that is not yet marked as code
# An item of a docstring's section is "name: text", and its further lines are indented more.
SECTION_ITEM = re.compile(r"^    (\S[^:]*): (.*(?:\n {8}.*)*)", re.MULTILINE)


@dataclass
class DocumentedOption:
    """An option, with the commands and the Python names that take it."""

    option: TyperOption
    taken_by: list[str] = field(default_factory=list)


def one_line(text: str) -> str:
    return " ".join(text.split())


def code_list(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def as_cell(help_text: str) -> str:
    """Return the text in a form that is safe in a Markdown table, with its flags as code."""
    text = FLAG.sub(r"`\g<0>`", one_line(help_text))
    return text.replace("|", "\\|")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(cells) + " |"

    rule = "|---" * len(header) + "|"
    return "\n".join([line(header), rule, *map(line, rows)])


def options_page() -> Iterator[str]:
    commands: Mapping[str, Any] = typer.main.get_group(app).commands
    yield "# Commands and options"
    yield MARK
    yield OPTIONS_OPENING

    yield "## Commands"
    summaries = []
    for name, command in commands.items():
        first_paragraph, _, _ = command.help.partition("\n\n")
        summaries.append((f"`{name}`", as_cell(first_paragraph)))
    yield table(("Command", "What it does"), summaries)

    rows_by_section = defaultdict(list)
    for documented in collect_options(commands):
        rows_by_section[section_of(documented.option)].append(option_row(documented))
    for section, rows in rows_by_section.items():
        yield "## Other options" if section == "Options" else f"## {section}"
        yield table(("Option", "Meaning", "Default", "Taken by"), rows)

    for name, (title, meanings) in glossaries().items():
        yield f"## {title}"
        glossary = [(f"`{value}`", as_cell(meaning)) for value, meaning in meanings.items()]
        yield table((f"`--{name}`", "Meaning"), glossary)


def collect_options(commands: Mapping[str, Any]) -> list[DocumentedOption]:
    """Return every option once, with those of `track` first.

    Two commands share an option if they give it the same name and the same help.
    """
    found: dict[tuple[str | None, str | None], DocumentedOption] = {}
    other_commands = [name for name in commands if name != "track"]
    for command_name in ["track", *other_commands]:
        for option in commands[command_name].params:
            if isinstance(option, TyperOption):
                documented = found.setdefault((option.name, option.help), DocumentedOption(option))
                documented.taken_by.append(command_name)
    for python_name in ("Tracker", "read_interactions"):
        keywords = inspect.signature(getattr(tdn_ray, python_name)).parameters
        for documented in found.values():
            if "track" in documented.taken_by and documented.option.name in keywords:
                documented.taken_by.append(f"`{python_name}`")
    return list(found.values())


def option_row(documented: DocumentedOption) -> list[str]:
    option = documented.option
    usage = ", ".join([*sorted(option.opts, key=len), *option.secondary_opts])
    if not option.is_flag:
        usage += " " + (option.metavar or "VALUE")
    meaning = as_cell(option.help or "")
    return [f"`{usage}`", meaning, as_cell(default_of(option)), ", ".join(documented.taken_by)]


def default_of(option: TyperOption) -> str:
    if isinstance(option.show_default, str):  # the default in words
        return option.show_default
    if option.is_flag or option.default is None:
        return ""
    return str(option.default)


def python_page() -> Iterator[str]:
    yield "# Python"
    yield MARK
    yield PYTHON_OPENING
    other_names = [name for name in tdn_ray.__all__ if name not in FIRST_NAMES]
    for name in [*FIRST_NAMES, *sorted(other_names, key=functions_then_classes_then_errors)]:
        yield f"## `{name}`"
        public = getattr(tdn_ray, name)
        if inspect.isclass(public):
            yield from class_blocks(name, public)
        else:
            yield from function_blocks(name, public)


def functions_then_classes_then_errors(name: str) -> tuple[bool, bool]:
    is_error = name.endswith("Error")
    is_class = name[0].isupper()
    return is_error, is_class


def class_blocks(name: str, cls: type[Any]) -> Iterator[str]:
    """Describe a class, its fields or its constructor, and its public methods."""
    docstring = cls.__doc__ or ""
    yield from docstring_blocks(docstring)
    if name in ("Tracker", "SeedEvents"):  # the others are only returned or raised
        yield from function_blocks(name, cls.__init__)
    if is_dataclass(cls):
        field_names = [each.name for each in fields(cls)]
        are_all_described = all(f"  {each}: " in docstring for each in field_names)
        if not are_all_described:
            yield f"Fields: {code_list(field_names)}."
    for member_name in vars(cls):
        if member_name.startswith("_"):
            continue
        member = getattr(cls, member_name)
        if inspect.isroutine(member):
            yield f"### `{name}.{member_name}`"
            yield from function_blocks(member_name, member)


def function_blocks(name: str, function: Callable[..., Any]) -> Iterator[str]:
    """Describe a function by its signature and its docstring.

    Keywords that are options show as `**options` in the signature, and are listed at the end.
    """
    docstring = function.__doc__ or ""
    takes_options = "\nOptions:\n" in docstring
    shown = []
    option_names = []
    for parameter in inspect.signature(function).parameters.values():
        if takes_options and parameter.kind is parameter.KEYWORD_ONLY:
            option_names.append(parameter.name)
        elif parameter.name != "self":
            shown.append(parameter.replace(annotation=parameter.empty))
    if takes_options:
        shown.append(inspect.Parameter("options", inspect.Parameter.VAR_KEYWORD))
    yield f"```python\n{name}{inspect.Signature(shown)}\n```"
    yield from docstring_blocks(docstring)
    if option_names:
        yield f"[Options](options.md): {code_list(option_names)}."


def docstring_blocks(docstring: str) -> Iterator[str]:
    """Turn a docstring into Markdown. Its options are left to their own page."""
    text = inspect.cleandoc(docstring)
    if not text:
        return
    for paragraph in text.split("\n\n"):
        title, _, body = paragraph.partition(":\n")
        if paragraph.startswith(">>>"):
            example = re.sub(r" *# doctest:.*", "", paragraph)
            yield f"```pycon\n{example}\n```"
        elif title in ("Attributes", "Raises"):
            items = SECTION_ITEM.findall(body)
            yield f"{title}:"
            yield "\n".join(f"- `{name}`: {one_line(meaning)}" for name, meaning in items)
        elif title != "Options":
            yield paragraph


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="fail if a page is out of date")
    only_checks = parser.parse_args().check
    for name, blocks in (("options.md", options_page()), ("python.md", python_page())):
        page = FOLDER / name
        text = "\n\n".join(blocks) + "\n"
        if not only_checks:
            page.write_text(text, encoding="utf-8")
        elif page.read_text(encoding="utf-8") != text:
            sys.exit(f"docs/reference/{name} is out of date. Run scripts/docs.")


if __name__ == "__main__":
    main()
