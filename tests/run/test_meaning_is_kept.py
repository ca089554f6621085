"""A resume never changes what rows mean, and never counts a row twice in silence."""

import json
from pathlib import Path

import pytest
from support.command import track
from support.folders import contents_of_files

HEADER = "source,target,time,kind,topic\n"
FIRST = HEADER + "a,b,1,RT,x\nb,c,2,RT,y\nc,d,3,MT,x\n"
SECOND = HEADER + "d,e,4,RT,x\ne,f,5,MT,y\n"


def send(text, *options, status=0):
    """Give the run its first input, or its next."""
    if Path("saved").exists():
        options += ("--continues",)
    return track(*options, source="-", input=text, status=status).stderr


def refusal_of(text, *options):
    before = contents_of_files()
    said = send(text, *options, status=2)
    assert contents_of_files() == before
    return said


def last_record():
    return json.loads(Path("out.jsonl").read_text().splitlines()[-1])


@pytest.mark.parametrize(
    ("then", "now", "change"),
    [
        ("", "--reverse", "reverse False (now True)"),
        ("--reverse", "", "reverse True (now False)"),
        ("", "--undirected", "undirected False (now True)"),
        ("", "--bipartite", "bipartite False (now True)"),
        ("--where kind=RT", "--where kind=MT", "where kind=RT (now kind=MT)"),
        ("--where kind=RT", "", "where kind=RT"),
        ("--by kind", "--by topic", "by 'kind' (now 'topic')"),
        ("", "--source target --target source", "source 'source' (now 'target')"),
        ("", "--split-targets ;", "split-targets None (now ;)"),
    ],
)
def test_a_later_part_is_read_as_the_first_was(folder, then, now, change):
    send(FIRST, *then.split())
    assert change in refusal_of(SECOND, *now.split())
    send(SECOND, *then.split())


def test_a_later_part_may_have_its_columns_in_another_order(folder):
    send(FIRST)
    send("time,target,source\n4,e,d\n")
    assert last_record()["seeds"][0] == "a"
    assert last_record()["spread"] == 5


@pytest.mark.parametrize(
    ("times", "then", "now", "change"),
    [
        (
            ("01/02/2024", "03/04/2024"),
            ("--time-format", "%m/%d/%Y"),
            ("--time-format", "%d/%m/%Y"),
            "time-format %m/%d/%Y (now %d/%m/%Y)",
        ),
        (
            ("2024-01-02 10:00 IST", "2024-01-03 10:00 IST"),
            ("--zone", "IST=+05:30"),
            ("--zone", "IST=+01:00"),
            "zone IST=+05:30 (now +01:00)",
        ),
    ],
)
def test_corrected_dates_need_a_fresh_start(folder, times, then, now, change):
    first = f"source,target,time\na,b,{times[0]}\n"
    later = f"source,target,time\nb,c,{times[1]}\n"
    send(first, *then)
    assert change in refusal_of(later, *now)
    assert change in refusal_of(first + later.partition("\n")[2], *now)


def test_a_log_may_change_to_a_format_that_reads_no_earlier_date(folder):
    send("a,b,01/02/2024\n", "--time-format", "%d/%m/%Y")
    send("b,c,2024.02.05\n", "--time-format", "%Y.%m.%d")
    assert last_record()["spread"] == 3


@pytest.mark.parametrize("time", [",7", ""])
def test_an_earlier_part_that_is_sent_again_is_a_question(folder, time):
    first = f"a,b{time}\nb,c{time}\n"
    send(first)
    send(f"c,d{time}\nd,e{time}\n")
    said = refusal_of(first)
    assert "opens as an earlier input did" in said
    assert "--literal" in said
    send(first, "--literal")
    assert last_record()["step"] == 6


@pytest.mark.parametrize("overlap", ["c,d,7\n", "b,c,7\nc,d,7\n"])
def test_a_part_that_begins_with_the_end_of_the_last_is_a_question(folder, overlap):
    send("a,b,6\nb,c,7\nc,d,7\n")
    said = refusal_of(overlap + "d,e,8\n")
    assert "also at the end of the input before it" in said
    assert "--literal" in said
    send("d,e,8\n")
    assert last_record()["step"] == 4


def test_another_row_at_the_last_time_is_no_question(folder):
    send("a,b,6\nb,c,7\n")
    send("c,d,7\n")
    assert last_record()["step"] == 3
