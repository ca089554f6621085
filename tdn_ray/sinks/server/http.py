"""A read-only HTTP server in one thread, which no client can make costly.

It may listen at several addresses, each with answers of its own. Over all of them together,
connections, requests and waits are bounded. So is the thread's share of the processor, because
Python's lock makes tracking wait for it.
"""

import asyncio
import io
import ipaddress
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple, TypeAlias
from urllib.parse import parse_qsl, urlsplit

from tdn_ray.system.notices import SettingsError

MOST_CONNECTIONS = 64  # beyond these, the one that has been open longest is closed
_REQUEST_BYTES, _CONNECTION_SECONDS = 1 << 15, 10
_PROCESSOR_SHARE, _BURST_SECONDS = 0.05, 0.05


class Response(NamedTuple):
    body: bytes
    kind: str = "application/json"
    status: HTTPStatus = HTTPStatus.OK


Responder: TypeAlias = Callable[[str, dict[str, str]], Response]  # from a path and a query


def refusal(status: HTTPStatus, words: str) -> Response:
    return Response(f"{words}\n".encode(), "text/plain; charset=utf-8", status)


class Endpoint:
    """A socket that is listening, and the function that answers its requests."""

    def __init__(self, host: str, port: int, respond: Responder, option: str) -> None:
        """`option` is the one that gave the address, and is named if that cannot be used."""
        try:
            self.listener = _listen(host, port)
        except OSError as error:
            raise SettingsError(
                f"Cannot serve on {host}:{port}: {error.strerror}. Choose another {option}."
            ) from None
        self.respond = respond
        self._host = host
        self._is_private = _is_loopback(self.listener.getsockname()[0])

    @property
    def url(self) -> str:
        host = f"[{self._host}]" if ":" in self._host else self._host
        port = self.listener.getsockname()[1]
        return f"http://{host}:{port}/"

    def answers_to(self, host: str | None) -> bool:
        """Whether a request may have this name in its `Host` header.

        A foreign page can point its own name at loopback, and would then be let read ours.
        """
        if not self._is_private:
            return True
        return _is_loopback(host) or host == self._host.lower()

    def close(self) -> None:
        self.listener.close()


def _listen(host: str, port: int) -> socket.socket:
    """Listen at a host's IPv4 address if it has one, and otherwise at its IPv6 address."""
    families = {family for family, *_ in socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)}
    if socket.AF_INET in families:
        return socket.create_server((host, port))
    takes_ipv4_too = host == "::" and socket.has_dualstack_ipv6()
    return socket.create_server((host, port), family=socket.AF_INET6, dualstack_ipv6=takes_ipv4_too)


class _Exchange(BaseHTTPRequestHandler):
    """It parses a request that has come whole, and leaves the reply in `wfile`."""

    server: Any  # the `Endpoint` that the request came to
    wfile: io.BytesIO
    error_content_type, error_message_format = "text/plain; charset=utf-8", "%(code)d\n"

    def setup(self) -> None:
        self.rfile, self.wfile = io.BytesIO(self.request), io.BytesIO()

    def do_GET(self) -> None:
        body, kind, status = self._response()
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Allow", "GET, HEAD")
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else body)

    do_HEAD = do_POST = do_PUT = do_PATCH = do_DELETE = do_GET  # noqa: N815

    def finish(self) -> None:
        pass

    def version_string(self) -> str:
        return "tdn-ray"

    def log_message(self, *_: Any) -> None:
        pass

    def _response(self) -> Response:
        if self.command not in ("GET", "HEAD"):
            return refusal(HTTPStatus.METHOD_NOT_ALLOWED, "This server is read-only.")
        try:
            address = urlsplit(self.path)
            hosts = [urlsplit(f"//{each}").hostname for each in self.headers.get_all("Host", [])]
        except ValueError:
            return refusal(HTTPStatus.BAD_REQUEST, "That is not an address.")
        if not all(map(self.server.answers_to, hosts)):
            return refusal(HTTPStatus.FORBIDDEN, "This server answers only to localhost.")
        return self.server.respond(address.path, dict(parse_qsl(address.query)))


def _is_loopback(host: str | None) -> bool:
    with suppress(ValueError):
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    return False


class _Server:
    def __init__(self, endpoints: list[Endpoint]) -> None:
        self._endpoints = endpoints
        self.loop = asyncio.new_event_loop()
        self.is_closing = asyncio.Event()
        self._open: dict[asyncio.StreamWriter, None] = {}  # the eldest first
        self._allowance, self._paced_at, self._used = _BURST_SECONDS, time.monotonic(), 0.0

    def run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self.loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        servers = []
        for endpoint in self._endpoints:
            take = partial(self._take, endpoint)
            server = await asyncio.start_server(take, sock=endpoint.listener, limit=_REQUEST_BYTES)
            servers.append(server)
        await self.is_closing.wait()
        for server in servers:
            server.close()
        for writer in self._open:
            writer.transport.abort()
        await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})

    async def _take(
        self, endpoint: Endpoint, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self._open[writer] = None
        if len(self._open) > MOST_CONNECTIONS or self.is_closing.is_set():
            eldest = next(iter(self._open))
            del self._open[eldest]
            eldest.transport.abort()
        try:
            async with asyncio.timeout(_CONNECTION_SECONDS):
                request = await reader.readuntil(b"\r\n\r\n")
                exchange = _Exchange(request, ("", 0), endpoint)  # type: ignore[arg-type]
                writer.write(exchange.wfile.getvalue())
                writer.close()
                await writer.wait_closed()
        except (OSError, EOFError, asyncio.LimitOverrunError):
            pass  # it was too slow or too long, or has gone
        finally:
            writer.transport.abort()
            self._open.pop(writer, None)
            self._pace()

    def _pace(self) -> None:
        """The whole thread sleeps, so that its clients wait and tracking does not."""
        now, used = time.monotonic(), time.thread_time()
        earned = (now - self._paced_at) * _PROCESSOR_SHARE
        self._allowance = min(self._allowance + earned, _BURST_SECONDS) - (used - self._used)
        self._paced_at, self._used = now, used
        if self._allowance < 0:
            time.sleep(min(-self._allowance / _PROCESSOR_SHARE, 1))


@contextmanager
def serving(endpoints: list[Endpoint]) -> Iterator[None]:
    """Answer requests at all of these endpoints until the block ends."""
    server = _Server(endpoints)
    thread = threading.Thread(target=server.run, daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.loop.call_soon_threadsafe(server.is_closing.set)
        thread.join()
