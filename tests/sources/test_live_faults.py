"""In a live input, however the bytes come, a bad row costs one row and late rows are sorted."""

import io
import random
from unittest import mock

import pytest
from support.logs import BAD_ROWS, HEADER, START, clean_text, events, in_order, line, text

from tdn_ray import InputError, Tracker, read_interactions
from tdn_ray.sources.detect.evidence import spellings
from tdn_ray.sources.detect.text import opening
from tdn_ray.sources.transport import archives

ROWS = events(1, 400)


class Feed(io.RawIOBase):
    """A pipe that gives so many bytes at a time."""

    def __init__(self, data, size):
        self._data = io.BytesIO(data)
        self._size = size

    def read(self, size=-1):
        return self._data.read(min(size, self._size))


@pytest.fixture(params=[37, 10**7], ids=["trickle", "flood"])
def live(request, monkeypatch):
    """A function that reads bytes as a live input, a few at a time or all at once."""
    bytes_at_a_time = request.param
    monkeypatch.setattr(opening, "MOST_SAMPLE_CHARACTERS", bytes_at_a_time)

    def read(data, **options):
        size = max(bytes_at_a_time, len(data) // 300)  # a long input would take too many reads
        monkeypatch.setattr(archives, "BUFFER_BYTES", size)
        return read_interactions(Feed(data, size), **options)

    return read


def answers(stream, **settings):
    settings = {"step": "1m", "lifetime": "window:1h", "algorithm": "greedy", "k": 2} | settings
    return Tracker(**settings).run(stream)


def with_bad_rows(rows, bad):
    """Return a text of these rows, with a bad line for each (place, kind) of `bad`."""
    lines = [line(row) for row in rows]
    for place, kind in sorted(bad, reverse=True):
        lines.insert(place, BAD_ROWS[kind](START + place))
    return HEADER + b"".join(lines)


@pytest.mark.parametrize("kind", BAD_ROWS)
@pytest.mark.parametrize("late", ["drop", "error"])
def test_one_bad_row_costs_one_row(live, kind, late, caplog):
    stream = live(with_bad_rows(ROWS, [(250, kind)]), late=late, skip_bad_rows=True)
    assert list(answers(stream)) == list(answers(ROWS))
    assert "Skipped the input, line 252: " in caplog.text
    assert "Bad rows skipped in the input: 1." in caplog.text


@pytest.mark.parametrize("kind", BAD_ROWS)
def test_unless_it_is_skipped_the_run_stops_before_it(live, kind):
    data = with_bad_rows(ROWS, [(250, kind)])
    given = []
    with pytest.raises(InputError, match=r"line 252: .* pass --skip-bad-rows"):
        given.extend(answers(live(data, late="drop")))
    assert given == list(answers(ROWS[:250]))[:-1]


@pytest.mark.parametrize("kind", ["future", "milliseconds"])
@pytest.mark.parametrize("places", [[0], [1], [70, 70], [70, 71], [399]])
def test_a_leap_anywhere(live, kind, places):
    data = with_bad_rows(ROWS, [(place, kind) for place in places])
    stream = live(data, skip_bad_rows=True)
    assert list(answers(stream)) == list(answers(ROWS))


def test_no_number_of_rows_in_another_unit_moves_the_clock(live):
    data = with_bad_rows(ROWS, [(70, "milliseconds")] * 9)
    for options in ({}, {"time_unit": "s"}):
        stream = live(data, skip_bad_rows=True, **options)
        assert list(answers(stream)) == list(answers(ROWS))


def test_with_lateness_a_wrong_time_zone_is_a_leap(live):
    rows = [*ROWS[:70], ("x", "y", ROWS[70][2] + 3600), *ROWS[70:]]
    stream = live(HEADER + text(rows), lateness="5s", skip_bad_rows=True)
    lifetime = {"lifetime": "halflife:6h"}
    assert list(answers(stream, **lifetime)) == list(answers(ROWS, **lifetime))


def test_a_leap_where_steps_are_counted(live):
    stream = live(with_bad_rows(ROWS, [(70, "future")]), skip_bad_rows=True, late="drop")
    assert list(stream) == ROWS


@pytest.mark.parametrize("silence_at", [1, 200, 398, 399])
def test_a_real_silence_passes(live, silence_at):
    rows = events(2, 400, silence_at=silence_at)
    as_written = read_interactions(rows, literal=True)  # in a file, a lone row would be a stray
    assert list(answers(live(clean_text(rows)))) == list(answers(as_written))


def test_a_time_in_a_larger_unit_is_only_late(live):
    rows = [(source, target, 1000 * time) for source, target, time in ROWS]
    with_one_in_seconds = [*rows[:9], ROWS[9], *rows[9:]]
    stream = live(HEADER + text(with_one_in_seconds), late="drop")
    assert list(answers(stream)) == list(answers(rows))


def test_a_stray_byte_does_not_change_how_later_accents_are_read(live):
    data = HEADER + b"a,b,1\ncaf\xe9,b,2\n" + b"a,b,3\n" * 300_000 + "zoë,b,4\n".encode()
    assert list(live(data, skip_bad_rows=True))[-1] == ("zoë", "b", 4)


def test_a_pipe_that_is_plainly_western_european_is_still_read():
    data = "source,target\nJosé,Zoë\nann,bob\nZoë,ann\n".encode("cp1252")
    assert next(iter(read_interactions(Feed(data, 999)))) == ("José", "Zoë", 1)


def test_quoted_text_may_still_run_over_lines(live):
    data = (
        b'source,target,text,time\na,b,hi,1\nb,c,"one,\ntwo, three, four, five\nsix",2\nc,d,x,3\n'
    )
    assert list(live(data)) == [("a", "b", 1), ("b", "c", 2), ("c", "d", 3)]


@pytest.mark.parametrize("kind", ["byte", "long"])
def test_in_a_file_too_it_is_a_bad_row(tmp_path, kind):
    rows = [("zoë", "bob", START), *ROWS]
    (tmp_path / "in.csv").write_bytes(with_bad_rows(rows, [(9, kind)]))
    assert list(read_interactions(tmp_path / "in.csv", skip_bad_rows=True)) == rows


@pytest.mark.parametrize("late", ["drop", "now"])
@pytest.mark.parametrize(("lateness", "seconds"), [(0, 0), (2, 2), ("2500ms", 2.5), ("5s", 5)])
def test_lateness_against_a_plain_loop(live, late, lateness, seconds):
    jitter = 5
    rows = events(seed=random.Random(lateness).random(), count=400, jitter=jitter)
    newest = 0
    kept = []
    for source, target, time in rows:
        newest = max(newest, time)
        watermark = newest - seconds
        if time >= watermark:
            kept.append((source, target, time))
        elif late == "now":
            kept.append((source, target, watermark))
    assert list(live(HEADER + text(rows), late=late, lateness=lateness)) == in_order(kept)
    has_late_rows = kept != rows
    assert has_late_rows == (seconds < jitter)


def test_a_row_that_is_later_than_the_lateness():
    rows = iter([("a", "b", 10), ("b", "c", 8), ("c", "d", 7)])
    with pytest.raises(InputError, match=r"row 3: .* than 2s .*7 after 10.* raise --lateness"):
        list(read_interactions(rows, lateness="2s"))


def test_a_trickle_compares_its_labels_without_going_back_over_every_row(live, monkeypatch):
    looks = mock.Mock(wraps=spellings.is_text)
    monkeypatch.setattr(spellings, "is_text", looks)
    lines = [f"Ada{row % 50},Bo{row},{START + row}\n" for row in range(300)]
    lines.append(f"ada7,Bo1,{START + 300}\n")
    with pytest.raises(InputError, match=r"line 302: the labels 'Ada7', 'ada7'"):
        list(live(HEADER + "".join(lines).encode()))
    assert 0 < looks.call_count < 10 * len(lines)
