"""Writes the reference of options from their help, and that of Python from the docstrings."""

import argparse
import inspect
import re
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import typer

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


def as_text(help_text: str) -> str:
    """Safe in a Markdown table, and with flags as code."""
    text = re.sub(r"(?<![\w`-])--[a-z][a-z-]*", r"`\g<0>`", " ".join(help_text.split()))
    return text.replace("|", "\\|")


def table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    cells = [list(header), *map(list, rows)]
    lines = [f"| {' | '.join(row)} |" for row in cells]
    return "\n".join([lines[0], "|---" * len(cells[0]) + "|", *lines[1:]])


def option_row(parameter: Any) -> tuple[str, str, str]:
    flags = ", ".join([*sorted(parameter.opts, key=len), *parameter.secondary_opts])
    value = "" if parameter.is_flag else f" {parameter.metavar or 'VALUE'}"
    default = parameter.show_default
    if not isinstance(default, str):
        default = "" if parameter.is_flag or parameter.default is None else str(parameter.default)
    return f"`{flags}{value}`", as_text(parameter.help), as_text(default)


def options_page() -> Iterator[str]:
    commands: dict[str, Any] = dict(typer.main.get_group(app).commands)
    yield from ("# Commands and options", MARK, OPTIONS_OPENING, "## Commands")
    summaries = (
        (f"`{name}`", as_text(each.help.split("\n\n")[0])) for name, each in commands.items()
    )
    yield table(("Command", "What it does"), summaries)
    rows: dict[tuple[str, str], tuple[str, tuple[str, ...]]] = {}
    takers = defaultdict(list)
    for name, command in ({"track": commands["track"]} | commands).items():
        for each in (x for x in command.params if x.param_type_name == "option"):
            rows.setdefault((each.name, each.help), (section_of(each), option_row(each)))
            takers[each.name, each.help].append(name)
    for name in ("Tracker", "read_interactions"):
        keywords = inspect.signature(getattr(tdn_ray, name)).parameters
        for key in (x for x in rows if x[0] in keywords and "track" in takers[x]):
            takers[key].append(f"`{name}`")
    for section in dict.fromkeys(title for title, _ in rows.values()):
        yield f"## {'Other options' if section == 'Options' else section}"
        chosen = [(*row, ", ".join(takers[x])) for x, (its, row) in rows.items() if its == section]
        yield table(("Option", "Meaning", "Default", "Taken by"), chosen)
    for name, (title, meanings) in glossaries().items():
        yield f"## {title}"
        yield table(
            (f"`--{name}`", "Meaning"), ((f"`{x}`", as_text(y)) for x, y in meanings.items())
        )


def paragraphs(described: Any) -> Iterator[str]:
    """A docstring as Markdown. Its options are left to their own page."""
    docstring = inspect.cleandoc(described.__doc__ or "")
    for paragraph in docstring.split("\n\n") if docstring else ():
        title, _, rest = paragraph.partition(":\n")
        if paragraph.startswith(">>>"):
            example = re.sub(r" *# doctest:.*", "", paragraph)
            yield f"```pycon\n{example}\n```"
        elif title in ("Attributes", "Raises"):
            items = re.findall(r"(?m)^    (\S[^:]*): (.*(?:\n {8}.*)*)", rest)
            yield f"{title}:"
            yield "\n".join(f"- `{name}`: {' '.join(text.split())}" for name, text in items)
        elif title != "Options":
            yield paragraph


def call_of(name: str, function: Any) -> Iterator[str]:
    """Its signature, with the keywords that are options listed after it."""
    parameters = [x for x in inspect.signature(function).parameters.values() if x.name != "self"]
    has_options = "\nOptions:\n" in (function.__doc__ or "")
    options = [x.name for x in parameters if has_options and x.kind is x.KEYWORD_ONLY]
    own = [x.replace(annotation=x.empty) for x in parameters if x.name not in options]
    own += [inspect.Parameter("options", inspect.Parameter.VAR_KEYWORD)] * has_options
    yield f"```python\n{name}{inspect.Signature(own)}\n```"
    yield from paragraphs(function)
    if options:
        yield f"[Options](options.md): {', '.join(f'`{each}`' for each in options)}."


def entry(name: str) -> Iterator[str]:
    described = getattr(tdn_ray, name)
    yield f"## `{name}`"
    if not inspect.isclass(described):
        yield from call_of(name, described)
        return
    yield from paragraphs(described)
    if is_dataclass(described):
        names = [each.name for each in fields(described)]
        if not all(f"  {each}: " in (described.__doc__ or "") for each in names):
            yield f"Fields: {', '.join(f'`{each}`' for each in names)}."
    elif name in ("Tracker", "SeedEvents"):  # the others are only returned or raised
        yield from call_of(name, described.__init__)
    for member in (x for x in vars(described) if not x.startswith("_")):
        if inspect.isroutine(method := getattr(described, member)):
            yield f"### `{name}.{member}`"
            yield from call_of(member, method)


def python_page() -> Iterator[str]:
    yield from ("# Python", MARK, PYTHON_OPENING)
    in_order = sorted(tdn_ray.__all__, key=lambda name: (name.endswith("Error"), name[0].isupper()))
    for name in dict.fromkeys([*FIRST_NAMES, *in_order]):
        yield from entry(name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="fail if a page is out of date")
    is_check = parser.parse_args().check
    for name, blocks in (("options.md", options_page()), ("python.md", python_page())):
        page, text = FOLDER / name, "\n\n".join(blocks) + "\n"
        if not is_check:
            page.write_text(text, encoding="utf-8")
        elif page.read_text(encoding="utf-8") != text:
            sys.exit(f"docs/reference/{name} is out of date. Run scripts/docs.")


if __name__ == "__main__":
    main()
