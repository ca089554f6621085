"""`--serve`: its answers, its guards and its page."""

import io
import socket
from contextlib import ExitStack, redirect_stdout
from pathlib import Path

import psutil
import pytest
from support.command import records, tdn_ray, wait_until
from support.live import Client, append, lines_in, served

from tdn_ray import track
from tdn_ray.sinks.server import health, http

HOSTILE = "</script><img src=x onerror=alert(1)>"
START = 1_700_000_000
OPTIONS = ("--algorithm", "greedy", "-k", 2, "--step", "1m", "--lifetime", "window:2m")
FOLLOWING = ("log", "--follow", *OPTIONS, "-o", "out.jsonl")
ROWS = [("bo", "x", START), ("ada", "x", START), ("ada", "y", START), ("cy", "z", START + 60)]


@pytest.fixture(autouse=True)
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("log").write_text("source,target,time\n")


def test_top_is_the_last_answer_in_rank_even_after_a_resume():
    saving = ("--checkpoint", "saved")
    with served(*FOLLOWING, *saving) as client:
        assert (client.get("/top")["seeds"], client.request("/healthz")[0]) == ([], 200)
        append(*ROWS)
        wait_until(client.seeds)
        [record] = lines_in("out.jsonl")
        top = client.get("/top")
        assert top == record | {
            "date": "2023-11-14T22:13:00Z",
            "seeds": [
                {"rank": 1, "seed": "ada", "direct": 2, "reach": 3, "adds": 3},
                {"rank": 2, "seed": "bo", "direct": 1, "reach": 2, "adds": 1},
            ],
        }
        assert "tdn_ray_spread 4.0" in client.request("/metrics")[1]
        sockets = psutil.Process(client.process.pid).net_connections()
        assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
        client.process.terminate()
        client.process.join()
    with served(*FOLLOWING, *saving) as client:
        wait_until(client.seeds)
        assert client.get("/top") == top
        assert len(client.get("/recent")["events"]) == 2
        append(("cy", "w", START + 120))
        wait_until(lambda: "cy" in client.seeds())
    assert lines_in("out.jsonl") == records("log", *OPTIONS)[:2]


@pytest.mark.parametrize("group", [None, "é"])
def test_a_resume_between_two_answers_keeps_the_last_and_its_history(group):
    Path("log").write_text("source,target,time,tag\n")
    options = (*FOLLOWING, "--checkpoint", "saved", "--every", 2, "--chance", 0.5)
    if group:
        options += ("--by", "tag")
    recent = "/recent?group=e%CC%81" if group else "/recent"
    append(*(("ada", n, START + 60 * n, "é") for n in range(6)))
    with served(*options) as client:
        wait_until(lambda: "tdn_ray_step 5.0" in client.request("/metrics")[1])
        wait_until(lambda: client.get(recent)["top"]["step"] == 4)  # the metrics may be ahead
        before = client.get(recent)
        client.process.terminate()
        client.process.join()
    with served(*options) as client:
        wait_until(lambda: "tdn_ray_spread 2.5" in client.request("/metrics")[1])
        after = client.get(recent)
    assert (before["top"]["step"], len(before["history"])) == (4, 2)
    assert after.pop("seconds_since_answer") > before.pop("seconds_since_answer")
    assert after == before


@pytest.mark.parametrize("algorithm", ["greedy", "anchored"])
@pytest.mark.parametrize("every", [1, 4])
def test_a_checkpoint_that_was_never_served_has_an_answer_at_once(algorithm, every):
    options = ("--algorithm", algorithm, *OPTIONS[2:], "--every", every)
    saving = ("log", *options, "-o", "out.jsonl", "--checkpoint", "saved")
    append(*(("ada", n, START + 60 * n) for n in range(7)))
    tdn_ray("track", *saving)
    with served(*saving, "--follow") as client:
        wait_until(client.seeds)
        assert (client.get("/top")["step"], client.seeds()) == (6, ["ada"])
        append(*(("ada", n, START + 60 * n) for n in range(7, 9)))
        wait_until(lambda: client.get("/top")["step"] == 8)
        assert client.get("/recent")["events"] == []
    assert lines_in("out.jsonl") == records("log", *options)[: 8 // every]


def test_only_a_served_run_saves_its_recent_events():
    options = (*OPTIONS, "-o", "out.jsonl", "--events", "events.jsonl", "--checkpoint", "saved")
    append(*ROWS)
    tdn_ray("track", "log", *options)
    assert lines_in("events.jsonl")
    with served("log", *options, "--follow") as client:
        wait_until(client.seeds)
        assert client.get("/recent")["events"] == []


def test_new_settings_show_at_once():
    saving = (*FOLLOWING, "--checkpoint", "saved")
    append(*ROWS)
    with served(*saving) as client:
        wait_until(lambda: client.seeds() == ["ada", "bo"])
        client.process.terminate()
        client.process.join()
    Path("banned.txt").write_text("ada\n")
    with served(*saving, "--exclude", "banned.txt", "--reconfigure") as client:
        wait_until(lambda: client.seeds()[0] == "bo")


def test_what_it_refuses_and_whom_it_outlasts():
    with served(*FOLLOWING) as client, ExitStack() as exits:
        for path in ("/nothing", "/top/", "/../log", "/groups"):
            assert client.request(path)[0] == 404
        assert client.request("/top?group=a")[0] == 400
        assert client.request("/top", "POST")[0] == 405
        assert client.request("/top", "HEAD") == (200, "")
        for host, status in (
            ("localhost:1", 200),
            ("[::1]", 200),
            ("evil.example", 403),
            ("[", 400),
        ):
            assert client.request("/top", Host=host)[0] == status
        assert client.request("/", Host="127.0.0.1.evil.example")[0] == 403
        with pytest.raises(ConnectionError):
            client.request("/top", Padding="x" * 100_000)
        for _ in range(2 * http.MOST_CONNECTIONS):
            stalled = exits.enter_context(socket.create_connection(("127.0.0.1", client.port)))
            stalled.sendall(b"GET /top HT")
        append(*ROWS)
        wait_until(client.seeds)
        sockets = psutil.Process(client.process.pid).net_connections()
        assert len(sockets) <= http.MOST_CONNECTIONS + 2
        assert "Traceback" not in Path("2").read_text()


def test_a_port_that_is_taken():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = tdn_ray(
            "track", "log", "--serve", taken.getsockname()[1], status=1
        )  # so it is retried
    assert "Choose another --serve" in done.stderr


def test_health_fails_while_tracking_is_held_up_and_not_while_it_waits(monkeypatch, caplog):
    caplog.set_level("INFO", "tdn_ray")
    monkeypatch.setattr(health, "STALLED_SECONDS", 0)
    seen = set()

    def ask(moment):
        port = int(caplog.text.partition("watched at http://127.0.0.1:")[2].partition("/")[0])
        seen.add((moment, *Client(None, port).request("/healthz")))

    def rows():
        yield from [("a", "b", 1)] * 40_000
        ask("waiting")

    class SlowOutput(io.StringIO):
        def write(self, text):
            ask("writing")

    with redirect_stdout(SlowOutput()):
        track(rows(), serve=0, batch=10_000, format="csv")
    assert seen == {
        ("waiting", 200, '{"status": "ok"}\n'),
        (
            "writing",
            503,
            '{"status": "stalled", "cause": "Tracking has been stuck for 0 seconds."}\n',
        ),
    }


def test_groups_are_asked_for_by_name():
    Path("log").write_text("source,target,time,tag\n")
    with served(*FOLLOWING, "--by", "tag") as client:
        assert client.get("/groups") == []
        append(*((*row, "a&b é" if row[0] == "ada" else "other") for row in ROWS))
        wait_until(lambda: client.get("/groups"))
        assert [(x["group"], x["spread"]) for x in client.get("/groups")] == [
            ("a&b é", 3),
            ("other", 2),
        ]
        assert client.seeds("/top?group=a%26b+%C3%A9") == ["ada"]
        unknown = client.get("/top?group=zebra")
        assert (unknown["step"], unknown["seeds"], unknown["group"]) == (1, [], "zebra")
        assert client.request("/top")[0] == 400


@pytest.mark.slow
@pytest.mark.parametrize(("grouping", "group"), [((), ""), (("--by", "tag"), "<i>tag")])
def test_the_page_keeps_itself_current(browser, grouping, group):
    def text(selector):
        return browser.execute_script(
            "return document.querySelector(arguments[0]).innerText", selector
        )

    Path("log").write_text("source,target,time,tag\n")
    with served(*FOLLOWING, *grouping) as client:
        browser.get(f"http://127.0.0.1:{client.port}/")
        wait_until(lambda: text("#figures").startswith("There is no answer yet."))
        append(*((*row, "<i>tag") for row in ROWS))
        wait_until(lambda: "1. ada" in text("#ranking"))
        assert "the seeds reach 4" in text("#figures")
        append(*((HOSTILE, n, START + 60 + n // 5 * 60, "<i>tag") for n in range(6)))
        wait_until(lambda: f"1. {HOSTILE}" in text("#ranking"))
        assert text("#events").splitlines()[:2] == [
            f"{HOSTILE}\tentered\t2023-11-14 22:14:00",
            "bo\tleft\t2023-11-14 22:14:00",
        ]
        assert "highest: 9" in browser.find_element("id", "chart").text
        assert text("#group") == group
        assert not browser.find_elements("css selector", "img, i")
        assert not browser.get_log("browser")
    wait_until(lambda: "The run has ended" in text("#warning"))
    assert "1. " in text("#ranking")
