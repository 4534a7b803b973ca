"""The Copernicus Data Space: its catalogue, sign-in and downloads."""

import re
import uuid
from urllib.parse import parse_qsl

from tests.support.standin.server import as_json

USER = "someone"
PASSWORD = "p@ss w&rd-91c2"


class DataSpace:
    """Holds the take's first SLC as `scene`. A token expires after `token_uses` downloads."""

    def __init__(self, services):
        self._services = services
        self.scene = services.take.slcs[0].stem
        self.scene_id = str(uuid.uuid4())
        self.tokens = {}
        self.token_uses = 100
        self.routes = {"catalogue": self._catalogue, "download": self._download, "token": self._token}
        self.url_paths = {"cdse_catalogue": "catalogue", "cdse_download": "download", "cdse_token": "token"}

    def _catalogue(self, request):
        is_known = request.query["$filter"] == f"Name eq '{self.scene}.SAFE'"
        return as_json({"value": [{"Id": self.scene_id}] if is_known else []})

    def _token(self, request):
        form = {"client_id": "cdse-public", "grant_type": "password", "username": USER, "password": PASSWORD}
        if dict(parse_qsl(request.body.decode())) != form:
            return as_json({"error": "invalid_grant"}, 401)
        self.tokens[f"Bearer token-{len(self.tokens)}"] = self.token_uses
        return as_json({"access_token": f"token-{len(self.tokens) - 1}", "expires_in": 600})

    def _download(self, request):
        assert request.path.startswith(f"/download/Products({self.scene_id})/Nodes({self.scene}.SAFE)/")
        node = self._services.take.slcs[0].joinpath(*re.findall(r"Nodes\((.*?)\)", request.path)[1:])
        if request.path.endswith("/Nodes"):
            return as_json(
                {"result": [{"Name": name} for name in ("calibration", *(p.name for p in node.iterdir()))]}
            )
        token = request.headers.get("Authorization")
        if self.tokens.get(token, 0) <= 0:
            return as_json({"detail": "Expired signature!"}, 401)
        self.tokens[token] -= 1
        self._services.files[f"/{node.name}"] = node.read_bytes()
        return self._services.redirect(f"/{node.name}")
