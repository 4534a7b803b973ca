"""The SAR Mission Performance Cluster's list of auxiliary products."""

import hashlib
import io
import zipfile
from urllib.parse import urlencode

from tests.support.standin.server import as_json

_XML = """<?xml version='1.0' encoding='UTF-8'?>
<auxiliarySetap><instrumentTimingCalibrationReference>
<rangeCalibration unit="s">{}</rangeCalibration><azimuthCalibration unit="s">{}</azimuthCalibration>
</instrumentTimingCalibrationReference></auxiliarySetap>"""


class PerformanceCluster:
    """Lists the AUX_ITC products that `add` puts among its `rows`, two on a page. It begins with none."""

    def __init__(self, services):
        self._services = services
        self.rows = []
        self.routes = {"mpc": self._list, "mpc-download": lambda request: services.redirect(request.path)}
        self.url_paths = {"calibration": "mpc"}

    def add(self, name, range_s, azimuth_s):
        with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
            member = f"{name}.SAFE/data/{name[:3].lower()}-aux-itc.xml"
            archive.writestr(member, _XML.format(range_s, azimuth_s))
        path = f"/mpc-download/{len(self.rows)}/"
        self._services.files[path] = stream.getvalue()
        row = {
            "product_type": "AUX_ITC",
            "product_name": name,
            "remote_url": self._services.url + path,
            "hash": f"md5:{hashlib.md5(stream.getvalue()).hexdigest()}",
            "size": len(stream.getvalue()),
        }
        self.rows.append(row)
        return row

    def _list(self, request):
        query = request.query
        assert (request.path, query["product_type"]) == ("/mpc/", "AUX_ITC")
        rows = [
            row for row in self.rows if row["product_name"].startswith(query.get("sentinel1__mission", ""))
        ]
        page = int(query.get("page", 1))
        following = f"{self._services.url}/mpc/?{urlencode(query | {'page': page + 1})}"
        results = rows[2 * page - 2 : 2 * page]
        return as_json(
            {"count": len(rows), "next": following if rows[2 * page :] else None, "results": results}
        )
