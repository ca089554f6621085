"""Programs and command lines written against release 0.1.0 (commit 3a8c38b) keep working."""

import hashlib
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

READING = (
    "--preset --source --target --time --lifetime-column --reverse --undirected --bipartite "
    "--project --project-cap --delimiter --encoding --header --no-header --time-format "
    "--time-unit --late --skip-bad-rows"
)
TRACKING = "-k --k --epsilon --seed --no-refine --lifetime --max-lifetime --batch --step --limit"
OUTPUT = "--every --format -o --output --changes-only --report --stats"
PARALLEL = "--workers --shards --placement --address"
LONG_RUNS = "--follow --checkpoint --checkpoint-every --continues"
FLAGS = {
    "track": f"--algorithm {READING} {TRACKING} {OUTPUT} {PARALLEL} {LONG_RUNS}",
    "demo": f"--algorithm {TRACKING} {OUTPUT} {PARALLEL}",
    "inspect": READING,
    "compare": f"--algorithms {READING} {TRACKING} --every -o --output",
    "scale": f"--algorithm {READING} {TRACKING} {PARALLEL} --every -o --output",
    "report": "-o --output",
    "generate": "-n --interactions --limit --nodes --tenure --seed -o --output",
    "reproduce": "--data --quick -o --output",
}


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_program_that_uses_every_public_name(tmp_path):
    assert python(Path(__file__).with_name("program.py"), cwd=tmp_path).endswith("runs it.\n")


@pytest.mark.parametrize("command", FLAGS)
def test_every_flag_is_still_offered(command):
    lines = python("-m", "tdn_ray", command, "--help").splitlines()
    names = " ".join(line[2:].split("  ")[0] for line in lines if line.startswith("  -"))
    assert set(FLAGS[command].split()) <= set(re.findall(r"-[\w-]+", names))


@pytest.mark.parametrize(
    ("options", "released"),
    [
        ("", "aa8f2de49104d1e3"),
        (
            "-k 3 --epsilon 0.3 --no-refine --step 9 --lifetime halflife:20 --seed 5 --reverse",
            "d08b53f1d8d54f84",
        ),
    ],
)
def test_the_commands_seeds_and_spreads(options, released):
    stream = python("-m", "tdn_ray", "generate", "-n", "2000")
    run = python("-m", "tdn_ray", "track", "-", "--format", "jsonl", *options.split(), input=stream)
    answers = [(each["seeds"], each["spread"]) for each in map(json.loads, run.splitlines())]
    assert hashlib.sha256(json.dumps(answers).encode()).hexdigest()[:16] == released
