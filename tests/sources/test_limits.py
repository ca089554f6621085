"""A row or a document that would not fit in memory is refused at once."""

import gzip
import json
from pathlib import Path

import pytest
from support.tables import edges, refusal

from tdn_ray.sources.transport import archives


def test_a_row_with_two_long_lists():
    many = list(range(20_000))
    vast_row = json.dumps({"u": many, "v": many, "t": 1})
    small_row = json.dumps({"u": [1], "v": [2, 3], "t": 2})
    text = f"{vast_row} / {small_row}"
    assert "line 1: its lists would give 400,000,000 interactions" in refusal(text)
    assert edges(text, skip_bad_rows=True) == "1>2@2 1>3@2"


@pytest.mark.parametrize("opening", [b'[{"u": "', b"<gexf><graph>", b"<graphml><graph>"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_document_that_is_one_vast_line(opening, pack, monkeypatch):
    monkeypatch.setattr(archives, "MOST_DOCUMENT_BYTES", 2 << 20)
    Path("in").write_bytes(pack(opening + b"x" * (9 << 20)))
    assert "of over 2 MB" in refusal(Path("in"))
