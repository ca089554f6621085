"""The paper's Figure 2, and its table of what BasicReduction's instances are fed."""

import pytest
from support import reference
from support.streams import FIGURE_2, E, step_by_step

TABLE = [[{1, 2, 3, 4, 5, 6}, {3, 4}, {4}], [{3, 4, 7, 8, 9}, {4, 8, 9}, {9}]]


@pytest.mark.parametrize("algorithm", ["basic", "greedy"])
def test_figure_2(algorithm):
    first, second = step_by_step(algorithm, FIGURE_2, k=2)
    assert (set(first.seeds), first.spread) == ({"u1", "u6"}, 6)
    assert (set(second.seeds), second.spread) == ({"u5", "u7"}, 6)
    assert (second.live_nodes, second.live_edges) == (7, 5)


def test_figure_2_under_hist():
    """Its first instance descends from the longest-lived edge, so it is committed to u5."""
    first, second = step_by_step("hist", FIGURE_2, k=2)
    assert (set(first.seeds), first.spread) == ({"u1", "u5"}, 5)
    assert (set(second.seeds), second.spread) == ({"u5", "u7"}, 6)


def test_the_reference_feeds_its_instances_as_the_table_says():
    basic = reference.BasicReduction(2, 0.2, longest=3)
    for edges, row in zip(FIGURE_2, TABLE, strict=True):
        basic.step(edges)
        fed = [set(instance.graph.edges) for instance in basic.instances]
        assert fed == [{E[i][:2] for i in cell} for cell in row]


@pytest.mark.parametrize("time", [1, 2])
def test_the_compiled_instances_cover_what_the_table_says(time):
    """With no more arrivals, instance i answers i - 1 steps later. A large k covers its view."""
    answers = step_by_step("basic", [*FIGURE_2[:time], [], []], k=7)[time - 1 :]
    for answer, cell in zip(answers, TABLE[time - 1], strict=True):
        assert answer.live_edges == len(cell)
        assert answer.spread == len({node for i in cell for node in E[i][:2]})
