"""Reading parts of an object."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from setap.fetch.http import Http, OutageError
from setap.settings.operations import Fetch
from tests.support.standin import Reply, Server

OBJECT = bytes(range(256)) * 4


@pytest.fixture
def server():
    server = Server(lambda request: Reply(200, OBJECT))
    yield server
    server.close()


@pytest.fixture
def http():
    http = Http(Fetch(backoff_s=0))
    with http.session:
        yield http


def test_ranges_are_read_side_by_side_through_passing_trouble(server, http):
    server.fail("", Reply(503), Reply(200, OBJECT, short=9))
    starts = range(0, len(OBJECT), 50)
    with ThreadPoolExecutor(16) as pool:
        parts = list(pool.map(lambda start: http.ranged(server.url, start, start + 50), starts))
    assert parts == [(OBJECT[start : start + 50], True) for start in starts]


def test_a_server_that_ignores_ranges_gives_the_whole_object(server, http):
    server.ignores_ranges = True
    assert http.ranged(server.url, 5, 9) == (OBJECT, False)


@pytest.mark.parametrize("span", ["bytes 0-3/1024", "bytes 5-8/7", ""])
def test_other_bytes_than_those_asked_for_are_an_outage(server, http, span):
    server.fail("", Reply(206, b"four", (("Content-Range", span),)))
    with pytest.raises(OutageError, match="different byte range"):
        http.ranged(server.url, 5, 9)
