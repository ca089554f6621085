"""When memory runs out, the error says what to do, and nothing that was saved is lost."""

import sys

import pytest
from support.programs import run_program

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="relies on Linux's limits")

PRELUDE = """
    import itertools, resource, sys, psutil, tdn_ray
    from tdn_ray.cli.main import main
    def allow(megabytes):
        used = psutil.Process().memory_info().vms
        resource.setrlimit(resource.RLIMIT_AS, (used + (megabytes << 20), resource.RLIM_INFINITY))
"""


def test_a_tracker_says_that_it_cannot_go_on_and_keeps_what_it_saved(tmp_path):
    body = """
    tracker = tdn_ray.Tracker(lifetime="infinite", hops=40)
    tracker.update([("a", "b")])
    tracker.save(sys.argv[1])
    def grow():
        for first in itertools.count(0, 2000):
            tracker.update((node, -node - 1) for node in range(first, first + 2000))
    allow(300)
    for call in (grow, tracker.top, lambda: tracker.update([]), lambda: tracker.save(sys.argv[1])):
        try:
            call()
        except tdn_ray.RunError as error:
            print(error)
        allow(3000)
    print(tdn_ray.Tracker.load(sys.argv[1]).top().seeds)
    """
    *errors, seeds = run_program(PRELUDE + body, tmp_path / "state.tdn").stdout.splitlines()
    assert "give fewer --hops" in errors[0]
    assert ["Load the last one that was saved" in each for each in errors] == [True] * 4
    assert seeds == "['a']"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ("--algorithm greedy", "a shorter --lifetime"),
        ("--algorithm hist --epsilon 0.01", "a larger --epsilon"),
    ],
)
def test_the_command_names_the_setting_that_costs_most(options, remedy, tmp_path):
    body = """
    rows = "".join(f"s{row},t{row},{row}\\n" for row in range(1_500_000))
    open(sys.argv[1], "w").write(rows)
    for algorithm in ("greedy", "hist"):
        tdn_ray.track(sys.argv[1], algorithm=algorithm, limit=9, output="/dev/null")
    allow(150)
    sys.argv[1:] = ["track", *sys.argv[1:], "--lifetime", "geometric:1e-9", "--batch", "5000"]
    main()
    """
    notices = run_program(PRELUDE + body, tmp_path / "in.csv", *options.split(), status=1).stderr
    assert "tdn-ray: Out of memory after step" in notices
    assert remedy in notices
