"""One unchanged command, killed at random, against a writer that does all it can to trip it."""

import random
import time
from pathlib import Path

import pytest
from support.command import service, tdn_ray, wait_until
from support.logs import BAD_ROWS, LogWriter, clean_text, events, line

STEPS = ("--step", "1m", "--lifetime", "window:1h", "--algorithm", "anchored", "-k", 3)
COMMAND = (
    *("edges.log", "--follow", "--rotated", "edges.log.*", "--lateness", "3s", "--skip-bad-rows"),
    *("--checkpoint", "saved", "--checkpoint-every", 0.03, "-o", "out.jsonl", *STEPS),
)


def misbehave(writer, rng, event):
    if rng.random() < 0.03:
        writer.write(rng.choice(list(BAD_ROWS.values()))(event[2]))
    cut = rng.randrange(len(line(event)))
    writer.write(line(event)[:cut])
    time.sleep(0.03 * (rng.random() < 0.03))
    writer.write(line(event)[cut:])
    if rng.random() < 0.012:
        rng.choice((writer.rename, writer.copy_and_truncate))()
        writer.compress(newest=rng.choice((1, 2, 99)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_output_is_that_of_the_clean_sorted_file(seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, rows = random.Random(seed), events(seed, 2400, jitter=3, silence_at=1500)
    last = rows[-1][2]
    rows += [("end", "of it", last + 600), ("end", "of it", last + 700)]
    Path("clean.csv").write_bytes(clean_text(rows[:-1]))
    # The step of the last row that has been released is still open.
    expected = tdn_ray("track", "clean.csv", *STEPS, "--format", "jsonl").stdout.splitlines()[:-1]

    writer = LogWriter("edges.log", repeats_header=seed % 2 == 0)
    for first in range(0, len(rows), 300):
        with service(*COMMAND) as process:
            time.sleep(rng.uniform(0, 0.8))
            for event in rows[first : first + 220]:
                misbehave(writer, rng, event)
            time.sleep(rng.uniform(0, 0.1))
            assert process.is_alive(), Path("2").read_text()
        for event in rows[first + 220 : first + 300]:
            misbehave(writer, rng, event)

    def written():
        return Path("out.jsonl").read_text().splitlines()

    with service(*COMMAND) as process:
        wait_until(lambda: not process.is_alive() or Path("out.jsonl").exists())
        wait_until(lambda: not process.is_alive() or len(written()) >= len(expected), 60)
        assert process.is_alive(), Path("2").read_text()
    assert written() == expected
