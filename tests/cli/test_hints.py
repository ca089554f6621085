"""Every command that is printed runs, and every figure that is printed is true."""

import csv
import gzip
import random
import re
import shlex
from collections import Counter
from datetime import datetime
from pathlib import Path

import pytest
from support.command import records, tdn_ray

from tdn_ray import Tracker, top

START = 1_700_000_000
HOUR = 3600


pytestmark = pytest.mark.usefixtures("in_empty_folder")


def saved(rows, name="in.csv"):
    with Path(name).open("w") as file:
        csv.writer(file).writerows([("source", "target", "time", "kind")[: len(rows[0])], *rows])
    return name


def burst_and_quiet():
    """Ten days, with most of the rows early on the third."""
    rng = random.Random(1)
    times = [rng.randrange(240 * HOUR) for _ in range(3000)]
    times += [rng.randrange(48 * HOUR, 54 * HOUR) for _ in range(4000)]
    rows = []
    for time in sorted(times):
        source = f"star{int(40 * rng.random() ** 3) + time // (30 * HOUR)}"
        rows.append((source, f"fan{rng.randrange(5000)}", START + time, rng.choice(["RT", "RE"])))
    return rows


def ward(seed):
    """Forty people whose contacts are logged over and over. The lower a number, the busier."""
    rng = random.Random(seed)
    activity = [1 / (3 + person) ** 1.5 for person in range(40)]
    pairs = (rng.choices(range(40), activity, k=2) for _ in range(20_000))
    return [(*pair, START + 20 * row) for row, pair in enumerate(pairs)]


def commands_in(done):
    lines = (done.stdout + done.stderr).splitlines()
    return [shlex.split(line)[1:] for line in lines if line.startswith("  tdn-ray ")]


def ranking_in(done):
    table = done.stdout.partition("rank  seed")[2].partition("\n\n")[0]
    return [line.split() for line in table.splitlines()[1:]]


@pytest.mark.parametrize("options", [(), ("--where", "kind=RT"), ("--algorithm", "anchored")])
def test_the_same_with_track(options):
    done = tdn_ray("top", saved(burst_and_quiet()), *options)
    command = commands_in(done)[-1]
    assert command[0] == "track"
    assert ranking_in(tdn_ray(*command)) == ranking_in(done) != []


@pytest.mark.parametrize("options", [(), ("--time-respecting",), ("--until", START + 200 * HOUR)])
def test_the_peak_and_who_mattered_then(options):
    rows = burst_and_quiet()
    done = tdn_ray("top", saved(rows), "-k", 3, "--output", "last.csv", *options)
    written = Path("last.csv").read_text()
    claim = r"were ([\d,]+) interactions in the (\d+ hours|day) before (\S+), and ([\d,]+) in the"
    then, stretch, until, now = re.search(claim, done.stderr).groups()
    length = 24 * HOUR if stretch == "day" else int(stretch.split()[0]) * HOUR
    end = datetime.fromisoformat(until if "T" in until else f"{until}T00:00Z").timestamp()
    times = [row[2] for row in rows if "--until" not in options or row[2] < options[1]]
    assert int(then.replace(",", "")) == sum(end - length <= time < end for time in times)
    assert int(now.replace(",", "")) == sum(time > times[-1] - length for time in times)

    earlier, same = commands_in(done)
    [*_, answer] = records(*earlier[1:], "--every", "last")
    whole_run = [each for each in same[1:] if each not in ("--output", "last.csv", "--per-seed")]
    whole_run[whole_run.index("--every") + 1] = "1"
    [expected] = [each for each in records(*whole_run) if each["step"] == answer["step"]]
    assert (answer["seeds"], answer["spread"]) == (expected["seeds"], expected["spread"])
    assert {row[1] for row in ranking_in(tdn_ray(*earlier))} == set(expected["seeds"])
    assert Path("last.csv").read_text() == written


def test_the_terminal_says_that_the_report_has_another_peak():
    done = tdn_ray("top", saved(burst_and_quiet()), "--report", "page.html")
    assert "The report has the peak of the seeds' spread" in done.stderr


@pytest.mark.parametrize("rows", [burst_and_quiet, lambda: ward(0)], ids=["sparse", "dense"])
def test_what_inspect_suggests(rows):
    done = tdn_ray("inspect", saved(rows()))
    to_top, to_track = commands_in(done)
    assert ranking_in(tdn_ray(*to_top)) == ranking_in(tdn_ray(*to_track)) != []
    for words in re.findall(r", add (--.*)", done.stdout):
        assert "star" in tdn_ray(*to_top, *shlex.split(words)).stdout


def test_what_a_node_would_add():
    fans = [f"fan{number}" for number in range(30)]
    rows = [("ivy", fan) for fan in fans] + [("jo", fan) for fan in fans[:25]]
    rows += [("kim", f"other{number}") for number in range(20)]
    printed = tdn_ray("top", saved(rows), "-k", 2, "--chance", 0.5).stdout
    assert re.search(r"\n +2  jo +12.5 +13.5 +no +7.25\n", printed)


@pytest.mark.parametrize("measure", [(), ("--algorithm", "anchored"), ("--time-respecting",)])
def test_a_tie_is_counted(measure):
    rows = [(f"n{number}", f"m{number}") for number in range(40)]
    assert "among 40 nodes" in tdn_ray("top", saved(rows), *measure).stdout


@pytest.mark.parametrize("algorithm", ["hist", "anchored", "greedy"])
def test_the_remedies_for_random_lifetimes_work(algorithm):
    run = ("track", saved(burst_and_quiet()[:300]), "--hops", 2)
    notice = tdn_ray(*run, "--algorithm", algorithm).stderr
    [window, fade] = re.search(r"use (--.*:W)\. Or (--.*:H) takes", notice).groups()
    for remedy in (f"--algorithm {algorithm} {window}", fade):
        words = re.sub(":[WH]", ":50", remedy).split()
        assert tdn_ray(*run, *words, "--seed", 1).stdout == tdn_ray(*run, *words).stdout


def test_track_says_how_little_of_the_file_its_defaults_count():
    path = saved(burst_and_quiet())
    done = tdn_ray("track", path)
    words = "by paths of any length, counting about the last 1,000 interactions, kept at random"
    assert words in done.stdout
    assert "anchored" not in done.stderr
    assert words in tdn_ray("track", path, "--output", "out.jsonl").stderr
    assert 900 < records(path)[-1]["live_edges"] < 1100


@pytest.mark.parametrize(
    ("lifetime", "mean"),
    [
        ("geometric:1e-20", "3"),
        ("geometric:1e-12", "3"),
        ("geometric:0.5", "1.8"),
        ("power:1", "2.2"),
    ],
)
def test_the_mean_of_lifetimes_that_are_cut_short(lifetime, mean):
    done = tdn_ray("track", saved([("a", "b")]), "--lifetime", lifetime, "--max-lifetime", 5)
    assert f"about the last {mean} interactions" in done.stdout


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (
            {"algorithm": "greedy", "lifetime": "window:5", "step": 1},
            "greedy, k = 10, lifetime window:5>",
        ),
        ({"algorithm": "random", "lifetime": "infinite"}, "lifetime infinite, random seed 0>"),
        ({"algorithm": "anchored", "batch": 5}, "epsilon = 0.2, lifetime geometric:0.001 up to"),
    ],
)
def test_only_settings_with_an_effect_are_listed(settings, words):
    assert words in repr(Tracker(**settings))


def test_people_get_four_digits_and_a_bound_that_still_holds():
    path = saved(burst_and_quiet())
    done = tdn_ray("top", path, "-k", 3)
    [answer] = records(*commands_in(done)[-1][1:], "--every", "last")
    spread, bound = re.search(r"average ([\d.]+) of.*\n.* than ([\d.]+),", done.stdout).groups()
    assert spread == f"{answer['spread']:.4g}" != str(answer["spread"])
    assert answer["upper_bound"] <= float(bound) < 1.001 * answer["upper_bound"]


@pytest.mark.parametrize("seed", range(3))
def test_a_dense_network_gets_a_smaller_chance(seed, caplog):
    def busy_seeds(**options):
        return sum(seed < 15 for seed in top(ward(seed), k=5, undirected=True, **options)["seed"])

    assert busy_seeds(chance=0.1) <= 2
    assert "dense" not in caplog.text
    assert busy_seeds() >= 4
    assert re.search(r"dense.* the chance is 0\.00", caplog.text)


def test_the_chance_suits_the_busiest_time_too(caplog):
    rows = ward(0)
    rows += [(row % 40, row % 7, rows[-1][2] + 24 * HOUR * row) for row in range(1, 300)]
    top(rows, lifetime="fade:1d")
    assert "dense" in caplog.text


def test_the_hospital(data):
    path = data / "sociopatterns_hospital.tsv.gz"
    with gzip.open(path, "rt") as file:
        contacts = Counter(int(person) for line in file for person in line.split()[1:3])
    busiest = {person for person, _ in contacts.most_common(25)}
    assert len(busiest & set(top(path, undirected=True)["seed"])) >= 7
