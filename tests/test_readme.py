"""The README's commands work, and print what it shows."""

import doctest
import re
import shlex

from support import ROOT
from support.command import tdn_ray
from support.docs import blocks

README = (ROOT / "README.md").read_text(encoding="utf-8")


def test_commands_and_python(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = [
        shlex.split(line, comments=True)
        for block in blocks("README.md", "sh")
        for line in block.splitlines()
    ]
    printed = [tdn_ray(*words[1:]).stdout for words in lines if words[0] == "scripts/run"]
    assert len(printed) >= 4
    [shown] = blocks("README.md", "text")
    assert shown in printed[0]
    assert (tmp_path / "report.html").exists()
    [session] = blocks("README.md", "pycon")
    examples = doctest.DocTestParser().get_doctest(session, {}, "README", None, 0)
    assert doctest.DocTestRunner().run(examples) == (0, len(examples.examples))


def test_links_lead_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    for page in pages:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
    assert all(f"docs/{page.name}" in README for page in pages[1:])
