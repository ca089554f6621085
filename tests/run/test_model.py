"""Seeded mixes of all that can happen to a followed log, checked against a list of its rows.

Each row has a step and a source of its own, so the answers name the rows that were counted. A run
may refuse to go on only after some harm that the case did on purpose. It must then end with status
2 and leave every file as it was. The harm is undone, and the case goes on.
"""

import gzip
import json
import random
import shutil
import signal
from contextlib import ExitStack
from pathlib import Path

import pytest
from support.command import wait_until
from support.folders import contents_of_files
from support.following import hasty_service
from support.logs import HEADER, START, LogWriter, line, text

from tdn_ray.run.checkpoint_format import decode

COMMAND = (
    *("log", "--follow", "--rotated", "log.*", "--step", "10m", "--lifetime", "window:10m"),
    *("-k", 1, "--checkpoint", "saved", "--checkpoint-every", 0.01),
    *("--output", "out.jsonl", "--stats", "stats.json"),
)
STRAY_OUTPUT = Path("out-2042-01-03.jsonl")
MOVES = 30
PADDING = "x" * 200  # so that 100 rows are more than the 16 KB by which a part is known


class Case:
    """A log's writer, the run that follows it, and the rows that the run must count."""

    def __init__(self, seed, notices, exits):
        self.rng = random.Random(seed)
        self.writer = LogWriter("log", repeats_header=self.rng.random() < 0.5)
        self.is_split = seed % 2 == 1
        self.rows = []
        self.process = None
        self.notices = notices
        self.exits = exits
        self.strays = 0

    def play(self):
        moves = {
            self.append: 8,
            self.append_in_two_writes: 2,
            self.writer.rename: 2,
            self.rename_with_a_slow_writer: 3,
            self.writer.copy_and_truncate: 2,
            self.compress: 2,
            self.compress_slowly: 2,
            self.copy_the_start_of_the_log: 2,
            self.leave_an_empty_file: 1,
            self.start: 4,
            self.catch_up: 3,
            self.stop: 2,
            self.kill: 3,
            self.delete_the_parts_that_were_read: 1,
            self.give_two_parts_one_name: 1,
            self.lose_the_part_being_read: 1,
            self.leave_a_rewritten_copy: 1,
        }
        if self.is_split:
            moves[self.leave_a_file_named_like_an_output] = 2
        self.settle()
        for move in self.rng.choices(list(moves), list(moves.values()), k=MOVES):
            print(move.__name__)  # pytest shows these if the case fails
            move()
        self.settle()

    # The writer, and what rotates its log

    def new_rows(self, count):
        first = len(self.rows)
        for number in range(first, first + count):
            self.rows.append((f"row{number}", PADDING, START + 600 * number))
        return self.rows[first:]

    def append(self):
        self.writer.write(text(self.new_rows(self.rng.choice((2, 5, 100)))))

    def append_in_two_writes(self):
        [row] = self.new_rows(1)
        cut = self.rng.randrange(len(line(row)))
        self.writer.write(line(row)[:cut])
        self.rng.choice((self.stop, self.kill, self.start))()
        self.writer.write(line(row)[cut:])

    def rename_with_a_slow_writer(self):
        self.append()
        self.writer.move_away()
        self.rng.choice((self.catch_up, self.stop, self.kill))()
        self.append()
        self.compress()
        self.writer.reopen()

    def compress(self):
        self.writer.compress(newest=self.rng.choice((1, 1, 2)))

    def compress_slowly(self):
        part = Path("log.1")
        if not part.exists():
            return
        packed = gzip.compress(part.read_bytes())
        cut = self.rng.randrange(len(packed))
        with Path("log.1.gz").open("wb", buffering=0) as archive:
            archive.write(packed[:cut])
            self.append()
            self.catch_up()
            archive.write(packed[cut:])
        part.unlink()

    def delete_the_parts_that_were_read(self):
        self.settle()
        for part in Path().glob("log.[0-9]*"):
            part.unlink()

    # Stray files

    def stray_name(self):
        self.strays += 1
        return Path(f"log.stray{self.strays}")

    def copy_the_start_of_the_log(self):
        content = Path("log").read_bytes()
        self.stray_name().write_bytes(content[: self.rng.randint(0, len(content))])

    def leave_an_empty_file(self):
        self.stray_name().touch()

    def give_two_parts_one_name(self):
        self.stop()
        self.writer.rename()
        self.append()
        self.writer.rename()
        self.writer.compress(newest=2)
        name = self.stray_name()
        Path("log.1").rename(name)
        Path("log.2.gz").rename(f"{name}.gz")

    # Harm

    def lose_the_part_being_read(self):
        content = self.settle()
        if self.rng.random() < 0.7:
            self.stray_name().write_bytes(content[: self.rng.randrange(len(content))])
        self.append()
        self.writer.rename()
        self.append()
        lost = Path("log.1").rename("elsewhere")
        assert "is gone" in self.refusal()
        lost.rename("log.1")

    def leave_a_rewritten_copy(self):
        self.writer.write(text(self.new_rows(100)))
        self.settle()
        copy = Path(shutil.copy("log", self.stray_name()))
        copy.write_bytes(copy.read_bytes()[:-100] + HEADER)
        self.append()
        assert copy.name in self.refusal()
        copy.unlink()

    def leave_a_file_named_like_an_output(self):
        """The run may pass it by or refuse, but must neither change it nor lose a day to it."""
        self.settle()
        STRAY_OUTPUT.write_text("a stranger's\n")
        self.writer.write(text(self.new_rows(200)))
        self.refusal()
        self.stop()
        assert STRAY_OUTPUT.read_text() == "a stranger's\n"
        STRAY_OUTPUT.unlink()

    # The run

    def start(self):
        if self.process:
            return
        options = ("--split-output", "1d") if self.is_split else ()
        self.notices.write_text("")
        service = hasty_service(*COMMAND, *options, notices=self.notices)
        self.process = self.exits.enter_context(service)

    def wait_for_answers(self):
        """Return once the run has ended, or has answered for the last step that is complete."""
        self.start()
        last = self.rows[-2][0]
        wait_until(lambda: not self.process.is_alive() or last in self.counted(), seconds=60)

    def catch_up(self):
        self.wait_for_answers()
        assert self.process.is_alive(), self.notices.read_text()

    def end_run(self, number):
        if not self.process:
            return
        assert self.process.is_alive(), self.notices.read_text()
        if number == signal.SIGKILL:
            self.process.kill()
        else:
            self.process.terminate()
        self.process.join()
        assert self.process.exitcode in (130, -number), self.notices.read_text()
        self.process = None

    def stop(self):
        self.end_run(signal.SIGTERM)

    def kill(self):
        self.end_run(signal.SIGKILL)

    def settle(self):
        """Leave the run stopped, with every row counted and its place in the log itself.

        The saved place may be one batch behind, so two are given. Return the log before the second.
        """
        self.append()
        self.catch_up()
        surely_read = Path("log").read_bytes()
        self.append()
        self.catch_up()
        self.stop()
        # The last step of a followed log stays open.
        assert self.counted() == [row[0] for row in self.rows[:-1]]
        assert json.loads(Path("stats.json").read_text())["rows"] == len(self.rows)
        return surely_read

    def refusal(self):
        """Start the run. If it refuses, check that it changed nothing, and return what it said."""
        before = state_of_files()
        self.wait_for_answers()
        if self.process.is_alive():
            return ""
        assert self.process.exitcode == 2, self.notices.read_text()
        assert state_of_files() == before
        self.process = None
        return self.notices.read_text()

    def counted(self):
        """The rows that the answers name, in order."""
        names = []
        for path in sorted(set(Path().glob("out*.jsonl")) - {STRAY_OUTPUT}):
            for record in whole_lines(path):
                names += json.loads(record)["seeds"]
        return names


def state_of_files():
    """A checkpoint may take note of a harmless copy, so only its place in the stream is kept."""
    files = contents_of_files()
    saved = decode(files.pop(Path("saved/state.tdn")), "the checkpoint")
    files.pop(Path("saved/state.tdn.previous"), None)
    return files, saved.session.position, saved.source["progress"]


def whole_lines(path):
    try:
        return path.read_text().split("\n")[:-1]
    except FileNotFoundError:  # a resume has taken it back
        return []


@pytest.mark.parametrize(
    "seed", [*range(2), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 30))]
)
def test_every_row_is_counted_once_or_the_run_refuses(seed, tmp_path, monkeypatch):
    folder = tmp_path / "run"
    folder.mkdir()
    monkeypatch.chdir(folder)
    with ExitStack() as exits:
        case = Case(seed, tmp_path / "notices", exits)
        case.play()
    assert case.counted() == [row[0] for row in case.rows[:-1]]
