"""A row with a count stands for that many interactions."""

import random

import pytest
from support.tables import edges, refusal, saved

from tdn_ray import InputError, Tracker, read_interactions, top

WEIGHTS = "Source,Target,Weight / ivy,a,30 / ivy,b,30 / jo,a,1 / jo,b,1 / jo,c,1 / kim,d,0"


def last_answer(data, k=3, **settings):
    tracker = Tracker(algorithm="greedy", k=k, lifetime="infinite", step=1, **settings)
    return [*tracker.run(data)][-1]


def test_a_weight_is_the_count_unless_told_otherwise():
    path = saved(WEIGHTS)
    assert list(top(path, k=1)["seed"]) == ["ivy"]
    assert list(top(path, k=1, count="none")["seed"]) == ["jo"]
    assert list(top(path, k=1, literal=True)["seed"]) == ["jo"]


def test_a_count_of_nothing_is_no_interaction():
    assert "kim" not in edges(WEIGHTS)
    assert "kim" in edges(WEIGHTS, count="none")


def test_the_chance_of_a_counted_row():
    rows = read_interactions(saved("u,v,t,calls / a,b,1,7"), count="calls")
    assert last_answer(rows, k=1, chance=0.1, hops=1).spread == pytest.approx(1 + 1 - 0.9**7)


@pytest.mark.parametrize("settings", [{"chance": 0.05, "hops": 2}, {"chance": 0.3, "hops": 1}, {}])
def test_counted_rows_answer_as_repeated_ones_do(settings):
    rng = random.Random(1)
    pairs = [(f"n{rng.randrange(30)}", f"n{rng.randrange(30)}") for _ in range(80)]
    rows = [(*pair, time, rng.randrange(1, 6)) for time, pair in enumerate(pairs)]
    counted = dict(zip(["u", "v", "t", "count"], zip(*rows, strict=True), strict=True))
    repeated = [row[:3] for row in rows for _ in range(row[3])]
    answer = last_answer(counted, **settings)
    expected = last_answer(repeated, **settings)
    assert answer.seeds == expected.seeds
    assert answer.spread == pytest.approx(expected.spread)


@pytest.mark.parametrize("count", ["1.5", "-2", "many"])
def test_what_is_no_count(count):
    assert "line 3" in refusal(f"u,v,t,n / a,b,1,2 / b,c,2,{count}", count="n")


def test_weights_that_are_fractions_are_no_counts():
    assert edges("u,v,t,weight / a,b,1,0.5 / b,c,2,0") == "a>b@1 b>c@2"


def test_a_lifetime_with_a_thousands_mark_is_refused():
    path = saved('u,v,t,lifetime / a,b,1,"1,000"')
    with pytest.raises(InputError, match=r"line 2.*1,000"):
        list(Tracker(lifetime="column", step=1).run(path))
