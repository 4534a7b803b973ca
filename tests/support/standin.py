"""Servers on loopback that behave as the download services are documented to, and fail on request."""

import functools
import gzip
import io
import json
import re
import threading
import uuid
import zipfile
from hashlib import sha256
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote, urlsplit

import eccodes

from setap.settings.downloads import Urls
from tests.support.helpers import only

KEY, USER, PASSWORD = "cds-key-7f3a", "someone", "p@ss w&rd-91c2"
FINAL_MAPS = "/aiub/CODE/2019/CODG1660.19I.Z"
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


class Server:
    """Answers with `route`, after the replies that `fail` has queued for a path."""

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

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.005,), daemon=True).start()

    def fail(self, pattern, *replies, times=1):
        """A reply may be a function of the request; None hangs up."""
        self._faults[pattern] = list(replies) * times

    def mend(self):
        self._faults.clear()

    def asked(self, pattern):
        return [request for request in self.requests if re.search(pattern, request.path)]

    def close(self):
        self._server.shutdown()
        self._server.server_close()


class Services(Server):
    """All services, holding the files of a simulated take. Downloads are redirected to the host `storage`."""

    def __init__(self, take):
        super().__init__(self._route)
        self.take, self.scene, self.scene_id = take, take.slcs[0].stem, str(uuid.uuid4())
        self.storage = Server(
            lambda request: Reply(200, self.files[request.path]) if request.path in self.files else Reply(404)
        )
        self.jobs, self.polls_queued, self.versions, self.tokens, self.token_uses = {}, 1, {"1"}, {}, 100

        orbit, geoid = only(take.folder / "orbit"), only(take.folder / "geoid").read_bytes()
        self.orbit_name, self.orbit = orbit.name.replace("SIMU", "OPOD"), orbit.read_bytes()
        self.maps = gzip.decompress(only(take.folder / "ionex").read_bytes())
        self.files = {
            f"/dem/{path.stem}/{path.name}": path.read_bytes() for path in take.folder.glob("dem/*.tif")
        }
        self.files["/dem/tileList.txt"] = (
            (take.folder / "dem/tileList.txt").read_bytes().replace(b"\n", b"\r\n")
        )
        self.files |= {"/geoid.tif": geoid, FINAL_MAPS: gzip.compress(self.maps, 1)}
        self.add_orbit(self.orbit_name, self.orbit)
        for day in range(10, 30):
            other = f"OPOD_201906{day}T120000_V201905{day}T225942_201905{day}T235942.EOF"
            self.files[f"/s3/AUX_POEORB/S1A_OPER_AUX_POEORB_{other}"] = b""
        self.add_orbit(
            self.orbit_name.replace("S1A", "S1B"), self.orbit.replace(b"Sentinel-1A", b"Sentinel-1B")
        )

        paths = {
            "orbit_bucket": "s3",
            "orbit_mirror": "step",
            "dem": "dem",
            "geoid": "geoid.tif",
            "ionex": "aiub",
            "cds": "cds",
            "arco": "arco",
            "cdse_catalogue": "catalogue",
            "cdse_download": "download",
            "cdse_token": "token",
        }
        assert paths.keys() == {name for name, value in Urls() if "http" in str(value)}, (
            "a URL is left at its default"
        )
        self.urls = {name: f"{self.url}/{path}" for name, path in paths.items()} | {
            "geoid_sha256": sha256(geoid).hexdigest()
        }

    def urls_toml(self):
        return "[urls]\n" + "".join(f"{name} = {json.dumps(url)}\n" for name, url in self.urls.items())

    def add_orbit(self, name, content):
        with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
            archive.writestr(name, content)
        self.files[f"/s3/{name[9:19]}/{name}"] = content
        self.files[f"/step/{name[13:19]}/{name[:3]}/2019/06/{name}.zip"] = stream.getvalue()

    def remove(self, pattern):
        """Take files away, and return them."""
        return {path: self.files.pop(path) for path in list(self.files) if re.search(pattern, path)}

    def close(self):
        super().close()
        self.storage.close()

    def _route(self, request):
        path, service = request.path, request.path.split("/")[1]
        if path == "/s3/":
            return self._bucket_page(request.query["prefix"], request.query.get("marker", ""))
        if service == "step" and path.endswith("/"):
            links = "".join(
                f'<a href="{name[len(path) :]}">file</a>' for name in self.files if name.startswith(path)
            )
            return (
                Reply(200, f"<html><title>Index of {path}</title>{links}</html>".encode())
                if links
                else Reply(404)
            )
        if service in ("cds", "catalogue", "download", "token"):
            return getattr(self, f"_{service}")(request)
        if path not in self.files:
            return Reply(404)
        return self._redirect(path) if service == "aiub" else Reply(200, self.files[path])

    def _redirect(self, path):
        return Reply(302, headers=(("Location", f"{self.storage.url}{path}?signature=signed-4e1d"),))

    def _bucket_page(self, prefix, marker):
        keys = sorted(
            path[4:] for path in self.files if path.startswith(f"/s3/{prefix}") and path[4:] > marker
        )
        contents = "".join(f"<Contents><Key>{key}</Key></Contents>" for key in keys[:6])
        more = f"<IsTruncated>{str(len(keys) > 6).lower()}</IsTruncated>"
        return Reply(
            200,
            f'<ListBucketResult xmlns="http://s3.amazonaws.com/doc/2006-03-01/">{more}{contents}</ListBucketResult>'.encode(),
        )

    def _catalogue(self, request):
        return as_json(
            {"value": [{"Id": self.scene_id}] * (request.query["$filter"] == f"Name eq '{self.scene}.SAFE'")}
        )

    def _token(self, request):
        form = {"client_id": "cdse-public", "grant_type": "password", "username": USER, "password": PASSWORD}
        if dict(parse_qsl(request.body.decode())) != form:
            return as_json({"error": "invalid_grant"}, 401)
        self.tokens[f"Bearer token-{len(self.tokens)}"] = self.token_uses
        return as_json({"access_token": f"token-{len(self.tokens) - 1}", "expires_in": 600})

    def _download(self, request):
        assert request.path.startswith(f"/download/Products({self.scene_id})/Nodes({self.scene}.SAFE)/")
        node = self.take.slcs[0].joinpath(*re.findall(r"Nodes\((.*?)\)", request.path)[1:])
        if request.path.endswith("/Nodes"):
            return as_json(
                {"result": [{"Name": name} for name in ("calibration", *(p.name for p in node.iterdir()))]}
            )
        token = request.headers.get("Authorization")
        if self.tokens.get(token, 0) <= 0:
            return as_json({"detail": "Expired signature!"}, 401)
        self.tokens[token] -= 1
        self.files[f"/{node.name}"] = node.read_bytes()
        return self._redirect(f"/{node.name}")

    def _cds(self, request):
        if request.path.endswith("/messages"):
            return as_json({"messages": []})
        if request.headers.get("PRIVATE-TOKEN") != KEY:
            return as_json(
                {"title": "Authentication failed", "detail": request.headers.get("PRIVATE-TOKEN")}, 401
            )
        kind, name, *action = request.path.removeprefix("/cds/retrieve/v1/").split("/")
        jobs = f"{self.url}/cds/retrieve/v1/jobs"
        if kind == "processes" and not action:
            return as_json({"id": name})
        if kind == "processes":
            self.jobs[job := str(uuid.uuid4())] = {
                "dataset": name,
                "polls": 0,
                **json.loads(request.body)["inputs"],
            }
            return as_json(
                {"status": "accepted", "links": [{"rel": "monitor", "href": f"{jobs}/{job}"}]}, 201
            )
        if (job := self.jobs.get(name)) is None:
            return as_json({"title": "job not found"}, 404)
        failed = job.get("expver", "1") not in self.versions
        if not action:
            job["polls"] += 1
            status = "accepted" if job["polls"] <= self.polls_queued else "failed" if failed else "successful"
            return as_json({"status": status, "links": [{"rel": "self", "href": f"{jobs}/{name}"}]})
        if failed:
            return as_json({"title": "The job has failed", "traceback": "MARS returned no data"}, 400)
        self.files[f"/{name}.grib"] = self._grib(job)
        return as_json({"asset": {"value": {"href": f"{self.storage.url}/{name}.grib"}}})

    def _grib(self, job):
        """The messages of the take's own weather that the request names."""
        names = {"130/133": ("t", "q"), "129/152": ("z", "lnsp"), None: ("z", "t", "q")}[job.get("param")]
        day = job.get("date") or "-".join(job[part][0] for part in ("year", "month", "day"))
        return b"".join(
            message
            for path in sorted((self.take.folder / "weather").iterdir())
            for name, date, clock, message in _messages(path.read_bytes(), job.get("expver") == "5")
            if name in names and str(date) == day.replace("-", "") and f"{clock // 100:02}:00" in job["time"]
        )


@functools.cache
def _messages(content, preliminary):
    found = []
    while content:
        handle = eccodes.codes_new_from_message(content)
        content = content[eccodes.codes_get(handle, "totalLength") :]
        if preliminary:
            eccodes.codes_set(handle, "setLocalDefinition", 1)
            eccodes.codes_set(handle, "expver", "0005")
        found.append(
            (
                *(eccodes.codes_get(handle, key) for key in ("shortName", "dataDate", "dataTime")),
                eccodes.codes_get_message(handle),
            )
        )
        eccodes.codes_release(handle)
    return found
