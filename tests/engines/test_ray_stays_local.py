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
CALL_AND_SOCKET = re.compile(r"(\w*)\(?(\d*)")
ADDRESS = re.compile(r'sin6?_port=htons\(\d+\).*?(?:inet_addr\(|AF_INET6, )"(?P<host>[^"]+)"')


@pytest.fixture
def watch(tmp_path):
    """Runs a command, and returns the addresses that it listened on and that it sent to."""
    has_tools = all(shutil.which(tool) for tool in ("unshare", "ip", "strace"))
    if not has_tools or subprocess.run([*ISOLATE, NETWORK], capture_output=True).returncode:
        pytest.skip("needs strace, iproute2 and the right to make a network namespace")

    def run(command):
        calls = "trace=bind,listen,connect,sendto"
        trace = ["strace", "-ff", "--seccomp-bpf", "-e", calls, "-o", str(tmp_path / "trace")]
        subprocess.run(
            [*ISOLATE, f"{NETWORK} && {shlex.join(trace + command)}"], check=True, timeout=300
        )
        return addresses_in(tmp_path.glob("trace.*"))

    return run


def addresses_in(traces):
    """Return the addresses that were listened on and sent to, in strace's file for each thread."""
    listened = set()
    contacted = set()
    for trace in traces:
        bound = {}  # each socket's address, or None for a Unix socket
        for line in trace.read_text().splitlines():
            call, socket = CALL_AND_SOCKET.match(line).groups()
            found = ADDRESS.search(line)
            address = found["host"] if found else None
            if call == "bind":
                bound[socket] = address
            elif call == "listen" and bound.get(socket):
                listened.add(bound[socket])
            elif address:
                contacted.add(address)
    return listened, contacted


def outside(addresses):
    return {address for address in addresses if not is_loopback(address)}


def is_loopback(address):
    return ipaddress.ip_address(address.removeprefix("::ffff:")).is_loopback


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
    assert outside(listened) == {"0.0.0.0"}
    assert outside(contacted) == {"192.0.2.2"}
