"""A file is parsed once, however long it is."""

import tempfile

import pytest

from tdn_ray import read_interactions
from tdn_ray.sources.stages import kept_rows
from tdn_ray.sources.transport import archives

ROWS = [(f"a{number}", f"b{number}", number) for number in range(3000)]


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "BUFFER_BYTES", 4096)
    monkeypatch.setattr(kept_rows, "ROWS_IN_MEMORY", 500)
    (tmp_path / "in.csv").write_text("".join(f"{u},{v},{time}\n" for u, v, time in ROWS))
    return tmp_path / "in.csv"


def test_the_file_is_not_needed_after_the_first_pass(path):
    stream = read_interactions(path)
    rows = iter(stream)
    first = next(rows)
    path.write_text("")
    assert [first, *rows] == ROWS == list(stream)


def test_with_no_temporary_folder_it_is_parsed_again(path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(path.parent / "missing"))
    assert list(read_interactions(path)) == ROWS
