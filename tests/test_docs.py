"""The examples of the README and the manual work, and print what those pages show.

Some examples read SNAP's Higgs stream, and their output is compared only where that has been
downloaded. They also run on a stand-in for it. All the others are always compared.
"""

import doctest
import gzip
import re
import runpy
from pathlib import Path

import pytest
from support import ROOT
from support.command import tdn_ray
from support.docs import blocks, shell_examples

pytestmark = pytest.mark.usefixtures("in_empty_folder")

HIGGS = "higgs-activity_time.txt.gz"
README = "README.md"
TUTORIAL = "docs/tutorial.md"
OWN_FUNCTIONS = "docs/guides/own-functions.md"
DOCS = ROOT / "docs"


@pytest.fixture
def real_higgs(data, tmp_path):
    (tmp_path / HIGGS).symlink_to(data.resolve() / HIGGS)


@pytest.fixture
def stand_in_higgs(tmp_path):
    """Write a week of retweets in the download's layout, with the accounts that the pages name."""
    authors = (88, 677, 5)
    retweets = [(28951, 88), (3998, 28951)]
    retweets += [(1000 + number, authors[number % 3]) for number in range(40)]
    lines = []
    for day in range(7):
        time = 1341100972 + 86400 * day
        lines += [f"{retweeter} {author} {time} RT\n" for retweeter, author in retweets]
    (tmp_path / HIGGS).write_bytes(gzip.compress("".join(lines).encode()))


def reads_higgs(example):
    return any(HIGGS in arguments for arguments in example.commands)


def run_commands(example):
    """Run the example, and return all that it printed."""
    return "".join(tdn_ray(*arguments).stdout for arguments in example.commands)


def assert_print_what_is_shown(examples):
    assert any(example.shown for example in examples), "there is no output to compare"
    for example in examples:
        printed = run_commands(example)
        for shown in example.shown:
            assert shown.strip()
            assert shown in printed


def python_session(page):
    [session] = blocks(page, "pycon")
    return doctest.DocTestParser().get_doctest(
        session, globs={}, name=page, filename=None, lineno=0
    )


def assert_python_prints_what_is_shown(page):
    session = python_session(page)
    assert any(example.want for example in session.examples), "there is no output to compare"
    results = doctest.DocTestRunner().run(session)
    assert results.failed == 0
    assert results.attempted == len(session.examples)


@pytest.mark.parametrize("page", [README, TUTORIAL])
def test_commands_that_need_no_download(page):
    [chat] = blocks(TUTORIAL, "csv")
    Path("chat.csv").write_text(chat)
    assert_print_what_is_shown([each for each in shell_examples(page) if not reads_higgs(each)])


@pytest.mark.parametrize("page", [README, TUTORIAL])
def test_no_command_is_left_out(page):
    """`cluster/local` has a test of its own. The others install, download or run these tests."""
    scripts = [script.replace("\\\n", "") for script in blocks(page, "sh")]
    programs = {line.split()[0] for script in scripts for line in script.splitlines()}
    assert programs - {"tdn-ray", "scripts/run"} <= {"cluster/local", "pip", "curl", "scripts/test"}


@pytest.mark.slow
@pytest.mark.parametrize("page", [README, TUTORIAL])
def test_commands_on_the_download(page, real_higgs):
    assert_print_what_is_shown([each for each in shell_examples(page) if reads_higgs(each)])
    assert Path("report.html").exists()


@pytest.mark.parametrize("page", [README, TUTORIAL])
def test_commands_run_on_a_stand_in(page, stand_in_higgs):
    for example in filter(reads_higgs, shell_examples(page)):
        run_commands(example)
    assert Path("report.html").exists()


@pytest.mark.slow
def test_the_guides_to_own_functions_and_to_looking_inside():
    examples = (DOCS / "guides/mine.py").read_text()
    code = blocks(OWN_FUNCTIONS, "python")
    assert all(part.strip() in examples for block in code for part in block.split("\n\n\n"))
    Path("mine.py").write_text("\n".join(code))
    assert_print_what_is_shown(shell_examples(OWN_FUNCTIONS))
    for example in shell_examples("docs/guides/inside.md"):
        run_commands(example)
    assert all(Path(name).exists() for name in ("instances.png", "results/scale.png", "trace.json"))


@pytest.mark.parametrize(
    "page",
    [
        README,
        OWN_FUNCTIONS,
        "docs/guides/choose.md",
        "docs/guides/topics.md",
        "docs/reference/measures.md",
    ],
)
def test_python_that_needs_no_download(page):
    assert_python_prints_what_is_shown(page)


def test_python_on_the_download(real_higgs):
    assert_python_prints_what_is_shown(TUTORIAL)


def test_python_runs_on_a_stand_in(stand_in_higgs):
    source = "".join(example.source for example in python_session(TUTORIAL).examples)
    assert HIGGS in source
    exec(source, {})


def test_the_worked_script(stand_in_higgs):
    seeds = runpy.run_path(str(DOCS / "guides/seeds_over_time.py"))["seeds"]
    first_hour = seeds[seeds["step"] == 1]
    assert first_hour["seed"].tolist() in ([88, 677, 5], [88, 5, 677])
    assert Path("seeds.png").read_bytes().startswith(b"\x89PNG")


def local_links(page):
    """Return the file and the anchor of each link within the project. Either may be empty."""
    return re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_links_lead_somewhere():
    for page in [ROOT / README, *DOCS.rglob("*.md")]:
        for file, anchor in local_links(page):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            if anchor:
                assert anchor in anchors_of(target), (page.name, file, anchor)


@pytest.mark.parametrize("listing", ["docs/index.md", "zensical.toml"])
def test_every_page_is_listed(listing):
    text = (ROOT / listing).read_text(encoding="utf-8")
    for page in DOCS.glob("*/*.md"):
        assert str(page.relative_to(DOCS)) in text
