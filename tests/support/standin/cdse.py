"""The Copernicus Data Space: its catalogue, sign-in and downloads."""

import re
import uuid
from urllib.parse import parse_qsl, urlencode

import numpy as np
import shapely
from shapely.geometry import mapping

from tests.support.standin.odata import field, matches
from tests.support.standin.server import Reply, as_json

USER = "someone"
PASSWORD = "p@ss w&rd-91c2"


def _time(compact):
    return re.sub(r"(....)(..)(..)T(..)(..)(..)", r"\1-\2-\3T\4:\5:\6.000000Z", compact)


class DataSpace:
    """Holds the take's first SLC as `scene`, and whatever `add` puts among its `rows`.

    A token expires after `token_uses` downloads. A sign-in with the password opens a session, of which
    there may be `most_sessions`; a refresh opens none. A page has at most `page_rows` rows.
    """

    def __init__(self, services):
        self._services = services
        self.rows = []
        self.contents = {}
        self.safes = {}
        self.tokens = {}
        self.refresh_tokens = set()
        self.token_uses = 100
        self.sessions = 0
        self.most_sessions = 100
        self.totp = None
        self.page_rows = 1000
        self.scene = services.take.slcs[0].stem
        self.scene_id = self.add_safe(services.take.slcs[0])["Id"]
        self.routes = {"catalogue": self._catalogue, "download": self._download, "token": self._token}
        self.url_paths = {"cdse_catalogue": "catalogue", "cdse_download": "download", "cdse_token": "token"}

    def add(self, name, content=None, *, online=True, published="2024-01-01", footprint=None, **attributes):
        """List a product, with the type and times that its name has, and return its row.

        `content` is what `Products(<Id>)/$value` serves, and `footprint` a shapely geometry.
        """
        name = name.removesuffix(".SAFE")
        start, stop = re.findall(r"\d{8}T\d{6}", name)[:2]
        row = {
            "Id": str(uuid.uuid4()),
            "Name": f"{name}.SAFE",
            "ContentLength": len(content or b""),
            "Online": online,
            "PublicationDate": f"{np.datetime64(published, 'us')}Z",
            "ContentDate": {"Start": _time(start), "End": _time(stop)},
            "GeoFootprint": footprint and mapping(footprint),
            "Attributes": [
                {"Name": key, "Value": value, "ValueType": "Integer" if isinstance(value, int) else "String"}
                for key, value in ({"productType": name[4:14]} | attributes).items()
            ],
        }
        self.rows.append(row)
        if content is not None:
            self.contents[row["Id"]] = content
        return row

    def add_safe(self, safe):
        """List an SLC as its files describe it, serve them as nodes, and return its row."""
        text = "".join(path.read_text() for path in (safe / "manifest.safe", *safe.glob("annotation/*.xml")))
        points = re.findall(r"<latitude>([^<]+)</latitude>\s*<longitude>([^<]+)", text)
        row = self.add(
            safe.stem,
            footprint=shapely.MultiPoint([(float(east), float(north)) for north, east in points]).convex_hull,
            relativeOrbitNumber=int(re.search(r"relativeOrbitNumber[^>]*>(\d+)", text)[1]),
            orbitDirection=re.search(r"<pass>(\w+)", text)[1].upper(),
        )
        self.safes[row["Id"]] = safe
        return row

    def _catalogue(self, request):
        query = request.query
        top, skip = int(query.get("$top", 20)), int(query.get("$skip", 0))
        if top > 1000 or skip > 10_000:
            return as_json({"detail": "Input should be less than or equal to the limit"}, 422)
        try:
            rows = [row for row in self.rows if matches(row, query["$filter"])]
        except ValueError as error:
            return as_json({"detail": str(error)}, 400)
        if order := query.get("$orderby"):
            rows.sort(key=lambda row: field(row, order.split()[0]), reverse=order.endswith(" desc"))
        stop = skip + min(top, self.page_rows)
        hidden = () if query.get("$expand") == "Attributes" else ("Attributes",)
        page = {"value": [{key: row[key] for key in row if key not in hidden} for row in rows[skip:stop]]}
        if stop < len(rows):
            following = urlencode(query | {"$skip": stop})
            page["@odata.nextLink"] = f"{self._services.url}{request.path}?{following}"
        return as_json(page)

    def _token(self, request):
        form = dict(parse_qsl(request.body.decode()))
        if form.pop("client_id", None) != "cdse-public":
            return as_json({"error": "invalid_client", "error_description": "Invalid client"}, 401)
        login = {"grant_type": "password", "username": USER, "password": PASSWORD}
        if form.get("grant_type") == "refresh_token":
            if form["refresh_token"] not in self.refresh_tokens:
                return as_json({"error": "invalid_grant", "error_description": "Token is not active"}, 400)
        elif form != login | ({"totp": self.totp} if self.totp else {}):
            return as_json({"error": "invalid_grant", "error_description": "Invalid user credentials"}, 401)
        elif self.sessions >= self.most_sessions:
            # The quota and the status are documented; these words are a guess.
            return as_json({"error": "access_denied", "error_description": "Too many sessions"}, 401)
        else:
            self.sessions += 1
        token = f"token-{len(self.tokens)}"
        self.tokens[f"Bearer {token}"] = self.token_uses
        self.refresh_tokens.add(f"refresh-{token}")
        return as_json({"access_token": token, "expires_in": 1800, "refresh_token": f"refresh-{token}"})

    def _download(self, request):
        product = re.match(r"/download/Products\((.*?)\)", request.path)[1]
        names = re.findall(r"Nodes\((.*?)\)", request.path)
        if product not in (self.safes if names else self.contents):
            return as_json({"detail": "Product not found in catalogue"}, 404)
        if names:
            assert any((row["Id"], row["Name"]) == (product, names[0]) for row in self.rows)
            node = self.safes[product].joinpath(*names[1:])
        if request.path.endswith("/Nodes"):
            listed = "calibration", *(path.name for path in node.iterdir())
            return as_json({"result": [{"Name": name} for name in listed]})
        token = request.headers.get("Authorization")
        if self.tokens.get(token, 0) <= 0:
            return as_json({"detail": "Expired signature!" if token else "Unauthorized"}, 401)
        self.tokens[token] -= 1
        return Reply(200, node.read_bytes() if names else self.contents[product])
