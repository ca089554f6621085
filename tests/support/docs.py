"""Finds the examples in the project's pages."""

import re
import shlex
from typing import NamedTuple

from support import ROOT

_FENCED_BLOCK = re.compile(r"```(\w+)\n(.*?)```", re.DOTALL)
_PROGRAMS = ("tdn-ray", "scripts/run")


class Example(NamedTuple):
    """An `sh` block, and the `text` blocks that follow it before the next one."""

    commands: list[list[str]]  # the arguments of each of its tdn-ray commands
    shown: list[str]  # parts of what those commands print


def _fenced_blocks(page):
    """Return the language and the text of each block of code on a page."""
    return _FENCED_BLOCK.findall((ROOT / page).read_text(encoding="utf-8"))


def blocks(page, language):
    """Return the text of each of the page's blocks in this language."""
    return [text for its_language, text in _fenced_blocks(page) if its_language == language]


def shell_examples(page):
    examples = []
    for language, text in _fenced_blocks(page):
        if language == "sh":
            examples.append(Example(_commands_in(text), shown=[]))
        elif language == "text":
            examples[-1].shown.append(text)
    return examples


def _commands_in(script):
    """Return the arguments of each line that runs tdn-ray, and leave out `curl` and the like."""
    commands = []
    for line in script.replace("\\\n", "").splitlines():
        words = shlex.split(line, comments=True)
        if words and words[0] in _PROGRAMS:
            commands.append(words[1:])
    return commands


def unit_setting(name):
    """Return a setting of the service guide's systemd unit."""
    [unit] = blocks("docs/guides/service.md", "ini")
    lines = unit.replace("\\\n", "").splitlines()
    return next(each.removeprefix(f"{name}=") for each in lines if each.startswith(f"{name}="))


def unit_command():
    """Return that unit's command, for a log in the working folder."""
    return unit_setting("ExecStart").replace("/var/log/app/", "")
