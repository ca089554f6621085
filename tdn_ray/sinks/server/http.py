"""A read-only HTTP server in one thread, which no client can make costly.

It may listen at several addresses, each with responses of its own. There are limits on the number
of connections over all the addresses, on the size of a request, and on how long a connection lasts.
The thread's share of the processor is limited too, because tracking has to wait while the thread
holds Python's global interpreter lock.
"""

import asyncio
import io
import ipaddress
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple, TypeAlias
from urllib.parse import parse_qsl, urlsplit

from tdn_ray.system.notices import RunError, SettingsError

MOST_CONNECTIONS = 64  # beyond these, the one that has been open longest is closed
_REQUEST_BYTES = 1 << 15
_CONNECTION_SECONDS = 10
_PROCESSOR_SHARE = 0.05  # of one core, in the long run
_BURST_SECONDS = 0.05  # of processor time, which an idle server may save up
_LONGEST_PAUSE_SECONDS = 1
_PLAIN_TEXT = "text/plain; charset=utf-8"


class Response(NamedTuple):
    body: bytes
    content_type: str = "application/json"
    status: HTTPStatus = HTTPStatus.OK


Responder: TypeAlias = Callable[[str, dict[str, str]], Response]  # from a path and a query


def refusal(status: HTTPStatus, words: str) -> Response:
    return Response(f"{words}\n".encode(), _PLAIN_TEXT, status)


class Endpoint:
    """A socket that is listening, and the function that answers its requests."""

    def __init__(self, host: str, port: int, respond: Responder, option: str) -> None:
        """`option` is the flag that gave the address. The error names it if listening fails."""
        try:
            self.listener = _listen(host, port)
        except OSError as error:
            failure = f"Cannot serve on {host}:{port}: {error.strerror}."
            if isinstance(error, PermissionError):
                raise SettingsError(f"{failure} Choose another {option}.") from None
            # A busy port may be freed, and at boot an address or a name may not be up yet.
            raise RunError(f"{failure} Choose another {option}, or try again later.") from None
        self.respond = respond
        self._host = host
        self._listens_on_loopback = _is_loopback(self.listener.getsockname()[0])

    @property
    def url(self) -> str:
        host = f"[{self._host}]" if ":" in self._host else self._host
        port = self.listener.getsockname()[1]
        return f"http://{host}:{port}/"

    def answers_to(self, host: str | None) -> bool:
        """Whether a request may have this name in its `Host` header.

        This guards against DNS rebinding: a foreign site can point its own name at loopback, and a
        browser would then let that site's pages read this server.
        """
        if not self._listens_on_loopback:  # other machines may know this one by any name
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
    """Parses a request that has come whole, and leaves the reply in `wfile`.

    Its `request` is the request's bytes, where the base class expects a socket. The base class's
    constructor handles the request, so the reply is ready as soon as the object has been made.
    """

    server: Any  # the `Endpoint` that the request came to
    wfile: io.BytesIO
    error_content_type = _PLAIN_TEXT
    error_message_format = "%(code)d\n"

    def setup(self) -> None:
        self.rfile = io.BytesIO(self.request)
        self.wfile = io.BytesIO()

    def do_GET(self) -> None:
        body, content_type, status = self._response()
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Allow", "GET, HEAD")
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    # `_response` refuses all of these but HEAD.
    do_HEAD = do_POST = do_PUT = do_PATCH = do_DELETE = do_GET  # noqa: N815

    def finish(self) -> None:
        """Leave `wfile` open, since the reply has yet to be taken from it."""

    def version_string(self) -> str:
        return "tdn-ray"

    def log_message(self, *_: Any) -> None:
        pass

    def _response(self) -> Response:
        if self.command not in ("GET", "HEAD"):
            return refusal(HTTPStatus.METHOD_NOT_ALLOWED, "This server is read-only.")
        try:
            address = urlsplit(self.path)
            host_headers = self.headers.get_all("Host", [])
            hosts = [urlsplit(f"//{header}").hostname for header in host_headers]
        except ValueError:
            return refusal(HTTPStatus.BAD_REQUEST, "That is not an address.")
        if not all(map(self.server.answers_to, hosts)):
            return refusal(HTTPStatus.FORBIDDEN, "This server answers only to localhost.")
        return self.server.respond(address.path, dict(parse_qsl(address.query)))


def _is_loopback(host: str | None) -> bool:
    if host == "localhost":
        return True
    try:
        return ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


class _Throttle:
    """Holds the server's thread to its share of the processor."""

    def __init__(self) -> None:
        self._allowance = _BURST_SECONDS  # the processor time that it may still use
        self._checked_at = time.monotonic()
        self._used_by_then = 0.0  # the thread's processor seconds at `_checked_at`

    def pause_if_over(self) -> None:
        """Put the whole thread to sleep if it has used too much, so that only its clients wait."""
        now = time.monotonic()
        used = time.thread_time()
        earned = (now - self._checked_at) * _PROCESSOR_SHARE
        spent = used - self._used_by_then
        self._allowance = min(self._allowance + earned, _BURST_SECONDS) - spent
        self._checked_at = now
        self._used_by_then = used
        if self._allowance < 0:
            seconds_to_earn_it_back = -self._allowance / _PROCESSOR_SHARE
            time.sleep(min(seconds_to_earn_it_back, _LONGEST_PAUSE_SECONDS))


class _Server:
    """Serves all the endpoints from one event loop, with one request to a connection."""

    def __init__(self, endpoints: list[Endpoint]) -> None:
        self.loop = asyncio.new_event_loop()
        self.is_closing = asyncio.Event()
        self._endpoints = endpoints
        self._connections: dict[asyncio.StreamWriter, None] = {}  # a set, with the oldest first
        self._throttle = _Throttle()

    def run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self.loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        """Take connections until it is told to close, and then cut those that are open."""
        servers = []
        for endpoint in self._endpoints:
            answer = partial(self._answer, endpoint)
            server = await asyncio.start_server(
                answer, sock=endpoint.listener, limit=_REQUEST_BYTES
            )
            servers.append(server)
        await self.is_closing.wait()
        for server in servers:
            server.close()
        for writer in self._connections:
            writer.transport.abort()
        other_tasks = asyncio.all_tasks() - {asyncio.current_task()}
        await asyncio.gather(*other_tasks)

    async def _answer(
        self, endpoint: Endpoint, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        """Answer a new connection's request. If too many are open, cut the oldest first."""
        self._connections[writer] = None
        if self.is_closing.is_set():  # it came too late to be cut with the others
            writer.transport.abort()
        elif len(self._connections) > MOST_CONNECTIONS:
            oldest = next(iter(self._connections))
            del self._connections[oldest]
            oldest.transport.abort()
        try:
            async with asyncio.timeout(_CONNECTION_SECONDS):
                request = await reader.readuntil(b"\r\n\r\n")
                no_address = ("", 0)  # of the client, which nothing here uses
                exchange = _Exchange(request, no_address, endpoint)  # type: ignore[arg-type]
                writer.write(exchange.wfile.getvalue())
                writer.close()
                await writer.wait_closed()
        except (OSError, EOFError, asyncio.LimitOverrunError):
            pass  # the client was too slow or has gone, or its request was too long
        finally:
            writer.transport.abort()
            self._connections.pop(writer, None)
            self._throttle.pause_if_over()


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
