"""A file is parsed once, however long it is."""

import shutil
import tempfile
from types import SimpleNamespace

import pytest
from support.logs import text

from tdn_ray import InputError, RunError, read_interactions
from tdn_ray.sources.stages import kept_rows, sorting
from tdn_ray.sources.transport import archives

ROWS = [(f"a{number}", f"b{number}", number) for number in range(3000)]


@pytest.fixture
def path(tmp_path, monkeypatch):
    """A file that has more rows than are kept in memory."""
    monkeypatch.setattr(archives, "BUFFER_BYTES", 4096)
    monkeypatch.setattr(kept_rows, "ROWS_IN_MEMORY", 500)
    path = tmp_path / "in.csv"
    path.write_bytes(text(ROWS))
    return path


def test_the_file_is_not_needed_after_the_first_pass(path):
    stream = read_interactions(path)
    rows = iter(stream)
    first = next(rows)
    path.write_text("")
    assert [first, *rows] == ROWS
    assert list(stream) == ROWS


def test_with_no_temporary_folder_it_is_parsed_again(path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(path.parent / "missing"))
    assert list(read_interactions(path)) == ROWS


def test_when_the_disk_fills_up_it_is_parsed_again(path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=200_000))
    stream = read_interactions(path)
    assert list(stream) == ROWS
    path.write_bytes(text(ROWS[:1000]))
    with pytest.raises(InputError, match="shrank while it was being read"):
        list(stream)


def test_a_sort_needs_a_temporary_folder_only_for_rows_that_do_not_fit(path, monkeypatch):
    path.write_bytes(text(reversed(ROWS)))
    monkeypatch.setattr(tempfile, "tempdir", str(path.parent / "missing"))
    assert list(read_interactions(path)) == ROWS
    monkeypatch.setattr(sorting, "RUN_ROWS", 1000)
    with pytest.raises(RunError, match=r"Cannot sort the input in .*missing: .* Set TMPDIR"):
        list(read_interactions(path))
