"""The systemd unit and the consumer loop of the guides."""

import shutil
import subprocess
import sys
from collections import namedtuple
from pathlib import Path

import pytest
from support.command import service, tdn_ray, wait_until
from support.docs import blocks, shell_examples, unit_command, unit_setting
from support.kafka import Topic
from support.live import served
from support.logs import START, LogWriter, clean_text, events, in_order, line

from tdn_ray import Tracker

[UNIT] = blocks("docs/guides/service.md", "ini")
[CONSUMER] = blocks("docs/guides/from-python.md", "python")
Event = namedtuple("Event", "source target time")


def test_the_units_command_survives_a_stop_and_a_rotation(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = unit_command().replace("8080", "0").split()
    command.remove("--realtime")  # these rows are years old
    rows = events(1, 4000, jitter=5)
    rows += [("end", "of it", rows[-1][2] + later) for later in (120, 240)]
    Path("clean.csv").write_bytes(clean_text(rows[:-1]))
    options = command[command.index("--chance") : command.index("--output")]
    expected = tdn_ray("track", "clean.csv", *options, "--format", "jsonl").stdout.splitlines()

    def written():
        files = sorted(Path().glob("answers-*.jsonl"))
        return "".join(each.read_text() for each in files).splitlines()

    writer = LogWriter("edges.log")
    for part, answers in ((rows[:2000], 50), (rows[2000:], len(expected) - 1)):
        writer.rename()
        if Path("edges.log.1").exists() and answers > 50:  # as logrotate's dateext names it
            Path("edges.log.1").rename("edges.log-20231115")
        writer.write(b"".join(map(line, part)))
        with service(*command[2:]) as process:
            wait_until(lambda: len(written()) >= answers)  # noqa: B023
            process.terminate()
            process.join()
            assert process.exitcode == int(unit_setting("SuccessExitStatus"))
    assert written() == expected[:-1]
    assert len(list(Path().glob("answers-*.jsonl"))) == 2


def test_the_guides_commands_on_a_log_and_on_a_topic(cluster, in_empty_folder):
    rows = [("bot", "x", START), ("bot", "y", START), ("ada", "x", START)]
    rows += [("end", "z", START + 60 * minute) for minute in range(1, 4)]
    Path("edges.log").write_text("".join(f"{' '.join(map(str, row))}\n" for row in rows))
    topic = Topic(cluster, 2)
    topic.send_rows(rows, lambda row: len(row[0] + row[1]) % 2)
    Path("banned.txt").write_text("bot\n")
    examples = shell_examples("docs/guides/service.md")
    commands = [arguments for example in examples for arguments in example.commands]
    assert [each[1][:6] for each in commands] == ["edges.", "kafka:", "kafka:"]

    for arguments in commands:
        arguments = arguments[1 : arguments.index("--serve")]
        if arguments[0] != "edges.log":
            arguments[0] = topic.url
        with served(*arguments) as client:
            if "--reconfigure" in arguments:
                wait_until(lambda: client.seeds()[0] != "bot")
            else:
                wait_until(lambda: client.seeds()[:1] == ["bot"])
            client.process.terminate()
            client.process.join()
            assert client.process.exitcode == 130


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / "tdn-ray.service"
    unit.write_text(UNIT.replace("/opt/tdn-ray/bin/tdn-ray", sys.executable))
    verdict = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert verdict.returncode == 0
    assert "tdn-ray.service" not in verdict.stderr


def test_the_consumer_loop_goes_on_after_a_restart(tmp_path):
    exec(CONSUMER, names := {})
    rows, published, commits = events(2, 900, jitter=5), [], []
    polls = [[Event(*row) for row in rows[first : first + 100]] for first in range(0, 900, 100)]
    for session in ([*polls[:4], None], [[], *polls[4:], None]):
        poll, saved = iter(session).__next__, tmp_path / "state.tdn"
        names["consume"](poll, lambda: commits.append(1), published.append, saved)
    whole = Tracker(algorithm="anchored", step="1m", lifetime="window:1h").run(in_order(rows))
    watermark = max(time for *_, time in rows) - 5
    assert published == [answer for answer in whole if answer.time + 60 <= watermark]
    assert len(commits) == 10
