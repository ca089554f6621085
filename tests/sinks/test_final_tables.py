"""The tables that end a run keep labels as they are, and their columns in line."""

import pytest
from rich.cells import cell_len

from tdn_ray import track

OPTIONS = {"algorithm": "greedy", "step": 1, "lifetime": "infinite"}
COLUMNS = {"source": 1, "target": 2, "time": 3}
LIKE_MARKUP = ["[bold]ada[/bold]", "[/]", ":smile:", "http://a.example", "word " * 60 + "end"]
WIDE = ["ada", "東京都庁", "😀"]


def last_table(labels, capsys, **options):
    """Return the lines of the table for a run in which each label is a seed and a group."""
    rows = [(label, f"fan{number}", 1, label) for number, label in enumerate(labels)]
    track(rows, k=len(labels), **OPTIONS, **COLUMNS, **options)
    return capsys.readouterr().out.split("\n\n")[1].splitlines()


@pytest.mark.parametrize("grouping", [{}, {"by": 4}])
def test_labels_stay_text_on_a_narrow_terminal(grouping, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    monkeypatch.setenv("FORCE_COLOR", "1")
    _, *lines = last_table(LIKE_MARKUP, capsys, **grouping)
    assert len(lines) == len(LIKE_MARKUP)
    for label in LIKE_MARKUP:
        assert any(f"{label}  " in line for line in lines)


def test_wide_seeds_line_up(capsys):
    lines = last_table(WIDE, capsys)
    assert len({cell_len(line) for line in lines}) == 1


def test_wide_groups_line_up(capsys):
    lines = last_table(WIDE, capsys, by=4)
    without_seeds = [line.rpartition("  ")[0] for line in lines]
    assert len({cell_len(line) for line in without_seeds}) == 1
