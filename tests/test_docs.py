"""The commands of the README and the manual work, and print what those pages show."""

import doctest
import gzip
import re
import runpy
import shlex
from pathlib import Path

import pytest
from support import ROOT
from support.command import tdn_ray
from support.docs import blocks

HIGGS = "higgs-activity_time.txt.gz"


def write_stand_in(path):
    """A week in the download's layout, with the accounts that the pages ask about."""
    rows = []
    for day in range(7):
        pairs = [(28951, 88), (3998, 28951), *((1000 + i, (88, 677, 5)[i % 3]) for i in range(40))]
        rows += [f"{who} {whom} {1341100972 + 86400 * day} RT\n" for who, whom in pairs]
    path.write_bytes(gzip.compress("".join(rows).encode()))


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
@pytest.mark.parametrize("is_real", [False, True], ids=["generated", "downloaded"])
def test_commands_and_python(page, is_real, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if is_real:
        Path(HIGGS).symlink_to(request.getfixturevalue("data").resolve() / HIGGS)
    else:
        write_stand_in(Path(HIGGS))
    script = "".join(blocks(page, "sh")).replace("\\\n", "")
    commands = [shlex.split(line, comments=True) for line in script.splitlines()]
    printed = [
        tdn_ray(*rest).stdout for name, *rest in commands if name in ("tdn-ray", "scripts/run")
    ]
    assert len(printed) >= 5
    assert (tmp_path / "report.html").exists()
    [session] = blocks(page, "pycon")
    examples = doctest.DocTestParser().get_doctest(session, {}, page, None, 0)
    if is_real or HIGGS not in session:
        assert doctest.DocTestRunner().run(examples) == (0, len(examples.examples))
    else:
        exec("".join(example.source for example in examples.examples), {})
    for shown in blocks(page, "text") if is_real else ():
        assert shown in "".join(printed)


def test_the_worked_script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_stand_in(tmp_path / HIGGS)
    seeds = runpy.run_path(str(ROOT / "docs/guides/seeds_over_time.py"))["seeds"]
    assert seeds[seeds["step"] == 1]["seed"].tolist() in ([88, 677, 5], [88, 5, 677])
    assert (tmp_path / "seeds.png").read_bytes().startswith(b"\x89PNG")


def test_links_lead_somewhere():
    docs = ROOT / "docs"
    for page in [ROOT / "README.md", *docs.rglob("*.md")]:
        links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
        for name, anchor in links:
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8").lower())
                anchors = [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
                assert anchor in anchors, (page.name, name, anchor)
    for listing in (docs / "index.md", ROOT / "zensical.toml"):
        text = listing.read_text(encoding="utf-8")
        assert all(str(page.relative_to(docs)) in text for page in docs.glob("*/*.md"))
