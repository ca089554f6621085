"""A Ray cluster's life on four hosts, as a script. It must run in namespaces of its own.

Its arguments are a stream and a `tdn-ray` command, whose answers and notices it passes on.
"""

import os
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import psutil

from tdn_ray.engines.ray.runtime.home import new_home, private_environment, temp_dir

RAY = Path(sys.executable).with_name("ray")
HEAD = "10.77.0.1:6379"


def shell(command):
    subprocess.run(command, shell=True, check=True)


def on_host(number):
    """Return the words that run a command on a host, which is a network namespace."""
    return ["ip", "netns", "exec", f"host{number}"]


def start_host(number, environment, *options):
    """Make a host with a cable to the switch, and run `ray start` on it."""
    shell(
        f"ip netns add host{number} && "
        f"ip link add cable{number} type veth peer name eth0 netns host{number} && "
        f"ip link set cable{number} master switch up && "
        f"ip -n host{number} address add 10.77.0.{number}/24 dev eth0 && "
        f"ip -n host{number} link set eth0 up && ip -n host{number} link set lo up"
    )
    own = [f"--node-ip-address=10.77.0.{number}", "--object-store-memory=100000000"]
    command = [*on_host(number), RAY, "start", "--disable-usage-stats", *own, *options]
    subprocess.run(command, env=environment, stdout=subprocess.DEVNULL, check=True)


class Job:
    """A `tdn-ray` command on the head's host, which is fed these lines of input bit by bit."""

    def __init__(self, command, environment, lines):
        self._lines = iter(lines)
        self._notices = []
        pipes = dict.fromkeys(("stdin", "stderr"), subprocess.PIPE)
        command = [*on_host(1), *command, "--address", HEAD, "--workers", "2"]
        self.process = subprocess.Popen(command, env=environment, text=True, **pipes)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def _listen(self):
        for notice in self.process.stderr:
            self._notices.append(notice)
            print(notice, end="", file=sys.stderr, flush=True)

    def feed_until(self, words):
        """Send ten lines a second until a notice has these words."""
        while not any(words in notice for notice in self._notices):
            assert self.process.poll() is None
            print(next(self._lines), end="", file=self.process.stdin, flush=True)
            self._listener.join(0.1)

    def wait_for_answers(self):
        """Wait until the job has written to our standard output, which is a file."""
        while not os.fstat(sys.stdout.fileno()).st_size:
            assert self.process.poll() is None
            self._listener.join(0.1)

    def finish(self):
        """Send the rest of the input, and return the exit status."""
        self.process.stdin.writelines(self._lines)
        self.process.stdin.close()
        self._listener.join()
        return self.process.wait()


def main(stream, *command):
    # Go no further unless this process has namespaces of its own, with no way out.
    assert os.getpid() == 1
    assert [name for _, name in socket.if_nameindex() if name.startswith(("eth", "en"))] == []
    shell("mount -t tmpfs none /run && ip link add switch type bridge && ip link set switch up")
    with new_home() as home:
        environment = dict(private_environment(home))
        del environment["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"]  # the hosts must reach each other
        head = ("--head", "--include-dashboard=false", f"--temp-dir={temp_dir(home)}")
        start_host(1, environment, *head, "--num-cpus=0")
        job = Job(command, environment, Path(stream).read_text().splitlines(keepends=True))
        job.feed_until("Waiting up to")
        for number in (2, 3):
            start_host(number, environment, f"--address={HEAD}", "--num-cpus=1")
        job.wait_for_answers()
        shell("ip link set cable2 down")
        job.feed_until("Going on with 1 of 2 workers")
        start_host(4, environment, f"--address={HEAD}", "--num-cpus=1")
        job.feed_until("Going on with 2 of 2 workers")
        status = job.finish()
        for process in psutil.Process().children(recursive=True):  # before their folder goes
            with suppress(psutil.Error):
                process.kill()
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
