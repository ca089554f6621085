"""A run that follows a log and is asked about over HTTP, on loopback."""

import json
import re
import time
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path

from support.command import service, wait_until


class Client:
    def __init__(self, process, port):
        self.process, self.port = process, port

    def request(self, path, method="GET", **headers):
        connection = HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            connection.request(method, path, headers=headers)
            response = connection.getresponse()
            return response.status, response.read().decode()
        finally:
            connection.close()

    def get(self, path):
        status, text = self.request(path)
        assert status == 200, text
        return json.loads(text)

    def seeds(self, path="/top"):
        return [each["seed"] for each in self.get(path)["seeds"]]


@contextmanager
def served(*arguments):
    Path("2").write_text("")
    with service(*arguments, "--serve", 0) as process:
        wait_until(lambda: "watched at" in Path("2").read_text() or not process.is_alive())
        found = re.search(r"watched at http://127.0.0.1:(\d+)/", Path("2").read_text())
        assert found, Path("2").read_text()
        yield Client(process, int(found[1]))


def append(*rows, path="log", age=0):
    """Each row is stamped with the time of day, unless it has a time of its own."""
    with Path(path).open("a") as file:
        for source, target, *rest in rows:
            print(source, target, *(rest or [f"{time.time() - age:.3f}"]), sep=",", file=file)


def lines_in(path):
    text = Path(path).read_text() if Path(path).exists() else ""
    return [json.loads(line) for line in text.split("\n")[:-1]]
