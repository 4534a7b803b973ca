"""ASF's burst extractor, the Earthdata login before it, and NASA's catalogue of its bursts."""

import base64
import re
import tempfile
from pathlib import Path
from urllib.parse import urlencode

from tests.support.cuts import asf_burst_xml
from tests.support.standin.server import Reply, Server, as_json

EARTHDATA_USER = "somebody"
EARTHDATA_PASSWORD = "earth:wörd-77b0"
LOGIN_PAGE = b"<!DOCTYPE html><html><title>Earthdata Login</title></html>"
EARTHDATA_TOKEN = "earth-token-3e9a"


class Asf:
    """Serves the SLCs in `safes`, each after `polls_to_build` answers of 202.

    `bursts` gives the SLC of each burst's name. `login` is a host of its own, which answers a wrong password
    with `refusal`. A cookie is answered with 403 after `cookie_uses` requests. As burst2safe describes it,
    the extractor ignores a token, but ASF's archive exchanges one for the cookie.
    """

    def __init__(self, services):
        self._services = services
        self.safes = {safe.stem: safe for safe in services.take.slcs}
        self.bursts = {}
        self.polls_to_build = 0
        self.cookies = {}
        self.cookie_uses = 100
        self.refusal = Reply(401, b"HTTP Basic: Access denied.")
        self.login = Server(self._login)
        self.routes = {
            "asf": self._extractor,
            "asf-auth": self._cookie,
            "asf-data": self._archive,
            "cmr": self._search,
        }
        self.url_paths = {"asf_bursts": "asf", "asf_cookie": "asf-data/raw.iso.xml", "asf_search": "cmr"}

    def _to_login(self, request):
        target = f"{self.login.url}/oauth/authorize?{urlencode({'state': request.path})}"
        return Reply(307, headers=(("Location", target),))

    def _new_cookie(self):
        self.cookies[cookie := f"asf-urs=cookie-5d0c{len(self.cookies)}"] = self.cookie_uses
        return "Set-Cookie", f"{cookie}; Path=/asf"

    def _archive(self, request):
        if not (token := request.headers.get("Authorization")):
            return self._to_login(request)
        if token != f"Bearer {EARTHDATA_TOKEN}":
            return as_json({"error": "invalid_token"}, 401)
        self._services.files["/raw.iso.xml"] = b"<metadata/>"
        return Reply(303, headers=(self._new_cookie(), *self._services.redirect("/raw.iso.xml").headers))

    def _extractor(self, request):
        if not (cookie := request.headers.get("Cookie")):
            return self._to_login(request)
        self.cookies[cookie] -= 1
        if self.cookies[cookie] < 0:
            return as_json({"message": "Forbidden"}, 403)
        asked = re.fullmatch(r"/asf/(\w+)/([IE]W\d)/([HV]{2})/\d+\.xml", request.path)
        safe = asked and self.safes.get(asked[1])
        # A real SLC has all the swaths of its mode, while a simulated one may leave some out.
        if not safe or not list(safe.glob(f"annotation/*-{asked[2][:2].lower()}?-slc-{asked[3].lower()}-*")):
            return as_json({"message": "Not found"}, 404)
        if self.polls_to_build > 0:
            self.polls_to_build -= 1
            return as_json({"message": "Your request has been accepted"}, 202)
        with tempfile.TemporaryDirectory() as folder:
            self._services.files[f"/{safe.stem}.xml"] = asf_burst_xml(safe, Path(folder, "xml")).read_bytes()
        return self._services.redirect(f"/{safe.stem}.xml")

    def _login(self, request):
        if request.path != "/oauth/authorize":
            return Reply(200, LOGIN_PAGE)
        pair = base64.b64encode(f"{EARTHDATA_USER}:{EARTHDATA_PASSWORD}".encode()).decode()
        if request.headers.get("Authorization") != f"Basic {pair}":
            return self.refusal
        target = f"{self._services.url}/asf-auth?{urlencode(request.query | {'code': 'granted'})}"
        return Reply(302, headers=(("Location", target),))

    def _cookie(self, request):
        return Reply(302, headers=(self._new_cookie(), ("Location", request.query["state"])))

    def _search(self, request):
        assert (request.path, request.query["short_name"]) == ("/cmr/granules.umm_json", "SENTINEL-1_BURSTS")
        names = [name for name in self.bursts if request.query.get("granule_ur", name) == name]
        if period := request.query.get("temporal"):
            start, stop = (re.sub("[-:Z]", "", time) for time in period.split(","))
            names = [name for name in names if start <= name.split("_")[3] <= stop]
        items = [
            {"umm": {"GranuleUR": name, "InputGranules": [f"{self.bursts[name]}-SLC"]}} for name in names
        ]
        return as_json({"hits": len(items), "items": items})
