"""A local Ray start contacts nothing and listens on loopback only.

It is watched from a network namespace of its own, so a failure here cannot reach out either.
"""

import ipaddress
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from support.command import COMMAND

# The namespace has a routable-looking interface for Ray to prefer. Its cable leads nowhere.
NETWORK = (
    "ip link set lo up && ip link add out type veth peer name nowhere && "
    "ip address add 192.0.2.2/24 dev out && ip link set out up && ip link set nowhere up && "
    "ip route add default dev out"
)
ISOLATE = ["unshare", "--net", "--map-root-user", "sh", "-c"]
ADDRESS = re.compile(r'sin6?_port=htons\((\d+)\).*?(?:inet_addr\(|AF_INET6, )"([^"]+)"')


@pytest.fixture
def watch(tmp_path):
    """Runs a command, and returns the addresses that it listened on and that it sent to."""
    tools = all(map(shutil.which, ("unshare", "ip", "strace")))
    if not tools or subprocess.run([*ISOLATE, NETWORK], capture_output=True).returncode:
        pytest.skip("needs strace, iproute2 and the right to make a network namespace")

    def run(command):
        calls = "trace=bind,listen,connect,sendto"
        trace = ["strace", "-ff", "--seccomp-bpf", "-e", calls, "-o", str(tmp_path / "trace")]
        subprocess.run(
            [*ISOLATE, f"{NETWORK} && {shlex.join(trace + command)}"], check=True, timeout=300
        )
        listened, contacted = set(), set()
        for path in tmp_path.glob("trace.*"):
            bound = {}
            for line in path.read_text().splitlines():
                name, socket = re.match(r"(\w*)\(?(\d*)", line).groups()
                found = ADDRESS.search(line)
                if name == "bind":
                    bound[socket] = found and found[2]
                elif name == "listen" and bound.get(socket):
                    listened.add(bound[socket])
                elif found:
                    contacted.add(found[2])
        return listened, contacted

    return run


def outside(addresses):
    return {a for a in addresses if not ipaddress.ip_address(a.removeprefix("::ffff:")).is_loopback}


def test_a_local_start_stays_on_loopback(watch):
    listened, contacted = watch([*COMMAND, "demo", "--workers", "1", "--limit", "400"])
    assert listened
    assert contacted
    assert outside(listened | contacted) == set()


def test_the_watch_sees_a_program_that_does_not(watch):
    program = (
        "import socket; server = socket.create_server(('0.0.0.0', 0)); "
        "socket.create_connection(('192.0.2.2', server.getsockname()[1]))"
    )
    listened, contacted = watch([sys.executable, "-c", program])
    assert (outside(listened), outside(contacted)) == ({"0.0.0.0"}, {"192.0.2.2"})
