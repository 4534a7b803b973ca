"""A server on loopback that records its requests, and fails on request."""

import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote, urlsplit

PAGE = b"<!DOCTYPE html><html><body>Under maintenance</body></html>"


class Request(NamedTuple):
    method: str
    path: str
    query: dict
    headers: dict
    body: bytes


class Reply(NamedTuple):
    status: int = 200
    body: bytes = b""
    headers: tuple = ()
    # How many bytes are promised but not sent.
    short: int = 0


def as_json(value, status=200):
    return Reply(status, json.dumps(value).encode(), (("Content-Type", "application/json"),))


def part_of(reply, wanted):
    """What RFC 9110, section 14, makes of a whole reply for the header `Range: wanted`."""
    first, last = re.fullmatch(r"bytes=(\d+)-(\d*)", wanted).groups()
    size = len(reply.body)
    if int(first) >= size:
        return Reply(416, headers=(("Content-Range", f"bytes */{size}"),))
    part = reply.body[int(first) : int(last or size) + 1]
    span = ("Content-Range", f"bytes {first}-{int(first) + len(part) - 1}/{size}")
    return Reply(206, part, (*reply.headers, span), reply.short)


class _Listener(ThreadingHTTPServer):
    # With the usual five, clients that connect side by side wait a second for their turn.
    request_queue_size = 64


class Server:
    """Answers with `route`, after the replies that `fail` has queued for a path.

    It serves ranges of any reply with status 200, unless `ignores_ranges` is set.
    """

    ignores_ranges = False

    def __init__(self, route):
        self.requests, self._faults, outer = [], {}, self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                url, body = urlsplit(self.path), self.rfile.read(int(self.headers.get("Content-Length", 0)))
                request = Request(
                    self.command, unquote(url.path), dict(parse_qsl(url.query)), dict(self.headers), body
                )
                outer.requests.append(request)
                queued = [q for pattern, q in outer._faults.items() if q and re.search(pattern, request.path)]
                reply = queued[0].pop(0) if queued else route(request)
                reply = reply(request) if callable(reply) else reply
                if reply and reply.status == 200 and "Range" in self.headers and not outer.ignores_ranges:
                    reply = part_of(reply, self.headers["Range"])
                if reply:
                    self.send_response(reply.status)
                    for header in *reply.headers, ("Content-Length", len(reply.body) + reply.short):
                        self.send_header(*header)
                    self.end_headers()
                    self.wfile.write(reply.body)

            def do_POST(self):
                self.do_GET()

            def log_message(self, *_):
                pass

        self._server = _Listener(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.005,), daemon=True).start()

    def fail(self, pattern, *replies, times=1):
        """A reply may be a function of the request; None hangs up."""
        self._faults[pattern] = list(replies) * times

    def repair(self):
        self._faults.clear()

    def asked(self, pattern):
        return [request for request in self.requests if re.search(pattern, request.path)]

    def close(self):
        self._server.shutdown()
        self._server.server_close()
