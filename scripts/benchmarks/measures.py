"""What a hop limit costs `anchored`, with an answer written after every interaction."""

import json
import tempfile
from pathlib import Path

from harness import measure, print_header, print_row
from shapes import SHAPES, write_shape
from streams import C2A, HIGGS

STREAMS = (("Higgs", HIGGS, "higgs"), ("MathOverflow c2a", C2A, "stackexchange"))
LIFETIMES = ("geometric:0.001", "geometric:0.00002")
GREEDY_EVERY = 500


def spreads(path: Path) -> list[int]:
    with path.open() as lines:
        answers = map(json.loads, lines)
        return [answer["spread"] for answer in answers if answer["step"] % GREEDY_EVERY == 0]


def time_measures(data: Path) -> None:
    print_header("Stream", "Lifetime", "No limit", "2 hops", "Ratio", "Quality, mean and least")
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch) / "run.jsonl"
        for name, file, preset in STREAMS:
            for lifetime in LIFETIMES if (data / file).exists() else ():
                common = (data / file, "--preset", preset, "--lifetime", lifetime, "-o", output)
                plain, limited = (
                    measure(*common, "--algorithm", "anchored", *hops).stats["tracking_seconds"]
                    for hops in ((), ("--hops", 2))
                )
                ours = spreads(output)
                measure(*common, "--algorithm", "greedy", "--hops", 2, "--every", GREEDY_EVERY)
                quality = [one / other for one, other in zip(ours, spreads(output), strict=True)]
                times = f"{plain:.1f} s", f"{limited:.1f} s", f"{limited / plain:.1f}"
                shares = f"{sum(quality) / len(quality):.3f}, {min(quality):.2f}"
                print_row(name, f"`{lifetime}`", *times, shares)
        print_header("`anchored --hops 2`", "20,000 rows", "200,000 rows", "Ratio")
        for name, draw in SHAPES.items():
            seconds = []
            for rows in (20_000, 200_000):
                write_shape(stream := Path(scratch) / "shape.csv", draw, rows)
                options = (
                    "--algorithm",
                    "anchored",
                    "--hops",
                    2,
                    "--lifetime",
                    f"window:{rows // 4}",
                )
                seconds.append(measure(stream, *options, "-o", output).stats["tracking_seconds"])
            print_row(
                name, *(f"{each:.2f} s" for each in seconds), f"{seconds[1] / seconds[0]:.1f}"
            )
