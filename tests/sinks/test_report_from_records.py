"""A page from a file of records tells the run's story, or makes no claim."""

import random
from pathlib import Path

import pytest
from support.pages import data_in

from tdn_ray import report, top, track

START = 1_699_920_000  # a midnight
DAY = 86_400
SETTINGS = {"algorithm": "greedy", "k": 2, "step": "1d", "lifetime": "window:1d"}
FORMATS = ["jsonl", "csv", "tsv", "parquet"]


pytestmark = pytest.mark.usefixtures("in_empty_folder")


def story():
    """`flash` is big just before a silence, `star` for longer, and `old` is always there."""
    fans_by_day = {0: ("flash", 10), 1: ("flash", 20)}
    fans_by_day |= {12: ("star", 15), 13: ("star", 30), 14: ("star", 15), 15: ("late", 3)}
    rows = []
    for day, (leader, fans) in fans_by_day.items():
        rows += [(leader, f"fan{fan}", START + day * DAY, "big") for fan in range(fans)]
        rows.append(("old", "friend", START + day * DAY, "small" if day == 1 else "big"))
    return dict(zip(("source", "target", "time", "tag"), zip(*rows, strict=True), strict=True))


def pages(rows, name="run.jsonl", **options):
    """Return what the direct page and the page from the file are told."""
    track(rows, output=name, report="direct.html", **SETTINGS | options)
    report(name).save("later.html")
    return data_in("direct.html"), data_in("later.html")


def leaders(page):
    return [node["label"] for node in page["table"]]


def shares(page):
    return {node["label"]: node["share"] for node in page["table"]}


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("grouping", [{}, {"by": "tag"}], ids=["whole", "by group"])
def test_per_seed_records_know_a_silence(form, grouping):
    direct, later = pages(story(), f"run.{form}", per_seed=True, **grouping)
    assert leaders(direct)[0] == "star"
    for theirs, ours in zip([direct, *direct["others"]], [later, *later["others"]], strict=True):
        assert ours["completeness"] == "whole"
        for key in ("group", "table", "peak", "records", "timeline"):
            assert ours[key] == theirs[key]


@pytest.mark.parametrize("every", [1, 3])
@pytest.mark.parametrize("seed", range(5))
def test_per_seed_records_of_random_bursts(every, seed):
    rng = random.Random(seed)
    rows = []
    for burst in range(8):
        first = 40 * burst + rng.randrange(10)
        for day in range(first, first + rng.randint(7, 20)):
            rows += [(f"hub{burst}", fan, START + day * DAY) for fan in range(rng.randint(2, 30))]
    direct, later = pages(rows, per_seed=True, every=every)
    assert (later["table"], later["peak"]) == (direct["table"], direct["peak"])


@pytest.mark.parametrize("form", FORMATS)
def test_plain_records_rank_by_time_as_a_seed(form):
    direct, later = pages(story(), f"run.{form}")
    assert (later["peak"], shares(later)) == (direct["peak"], shares(direct))
    assert leaders(later) == ["old", "star", "flash", "late"]
    assert later["timeline"]["reach"] is None


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("per_seed", [False, True])
def test_changes_alone_show_no_peak(form, per_seed):
    direct, later = pages(story(), f"run.{form}", changes_only=True, per_seed=per_seed)
    assert direct["peak"]["spread"] == 33
    assert (later["completeness"], later["peak"]) == ("gaps", None)


def test_a_days_file_is_about_that_day():
    track(story(), output="run.jsonl", split_output="7d", per_seed=True, **SETTINGS)
    report(min(Path().glob("run-*.jsonl"))).save("later.html")
    assert data_in("later.html")["peak"]["spread"] == 23


HEADLINES = {
    "per seed": ({"per_seed": True}, "star, flash and old mattered most in", "peaked at 33"),
    "plain": ({}, "old, star and flash were seeds for longest in", "--per-seed or --report"),
    "changes": ({"changes_only": True}, "Changes of seeds in", "may have been written with"),
    "last": ({"every": "last"}, "late and old were seeds at 2023-11-29", "--every or --report"),
    "no repeat": (
        {"per_seed": True, "since": START + 14 * DAY},
        "star, old and late led the 2 answers of",
        "The highest spread among them is 18",
    ),
}


@pytest.mark.slow
def test_the_headlines(browser):
    def words_about(name):
        report(name).save("later.html")
        browser.get(Path("later.html").resolve().as_uri())
        parts = ("title", "summary", "limits")
        return " ".join(browser.find_element("id", part).text for part in parts)

    for kind, (options, headline, more) in HEADLINES.items():
        track(story(), output="run.jsonl", **SETTINGS | options)
        words = words_about("run.jsonl")
        assert words.startswith(headline)
        assert more in words
        assert ("peak" in words) == (kind in ("per seed", "plain"))
    top(story(), output="top.jsonl", k=1)
    words = words_about("top.jsonl")
    assert words.startswith("star led at 2023-11-29")
    assert "peak" not in words
    assert not [each for each in browser.get_log("browser") if each["level"] == "SEVERE"]
