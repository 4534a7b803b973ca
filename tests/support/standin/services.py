"""All services behind one address, and those that only hold files."""

import gzip
import io
import json
import re
import zipfile
from hashlib import sha256

from setap.settings.operations import Urls
from tests.support.helpers import only
from tests.support.standin.arco import Arco
from tests.support.standin.asf import Asf
from tests.support.standin.calibration import PerformanceCluster
from tests.support.standin.cds import ClimateDataStore
from tests.support.standin.cdse import DataSpace
from tests.support.standin.server import Reply, Server

FINAL_MAPS = "/aiub/CODE/2019/CODG1660.19I.Z"


class Services(Server):
    """All services, holding the files of a simulated take. Downloads are redirected to the host `storage`.

    A service with state has a module of its own. Its `routes` answer by the first segment of a path, and
    its `url_paths` give the path of each of its settings under [urls].
    """

    def __init__(self, take):
        super().__init__(self._route)
        self.take = take
        self.storage = Server(
            lambda request: Reply(200, self.files[request.path]) if request.path in self.files else Reply(404)
        )
        self.cds = ClimateDataStore(self)
        self.cdse = DataSpace(self)
        self.arco = Arco(self)
        self.asf = Asf(self)
        self.calibration = PerformanceCluster(self)
        self.scene = self.cdse.scene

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
            "tide_model": "fes2004_Cnm-Snm.dat",
        }
        self._routes = {"s3": self._bucket, "step": self._mirror, "aiub": self._aiub}
        for service in self.cds, self.arco, self.cdse, self.asf, self.calibration:
            self._routes |= service.routes
            paths |= service.url_paths
        self.urls = {name: f"{self.url}/{path}" for name, path in paths.items()}
        self.urls["earthdata_login"] = self.asf.login.url
        assert self.urls.keys() == {name for name, value in Urls() if "http" in str(value)}, (
            "a URL is left at its default"
        )
        self.urls["geoid_sha256"] = sha256(geoid).hexdigest()

    def stock_every_service(self):
        """Give the services that begin empty something to offer."""
        self.files["/fes2004_Cnm-Snm.dat"] = b"Doodson Darw  n   m    DelC+     DelS+\n"
        self.calibration.add("S1A_AUX_ITC_V20160627T000000_G20230406T084701", 7.4103e-10, 6.3522e-06)
        self.asf.bursts["S1_000001_IW1_20190615T000000_VV_0000-BURST"] = self.scene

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
        self.asf.login.close()

    def _route(self, request):
        first_segment = request.path.split("/")[1]
        return self._routes.get(first_segment, self._file)(request)

    def _file(self, request):
        return Reply(200, self.files[request.path]) if request.path in self.files else Reply(404)

    def _aiub(self, request):
        return self.redirect(request.path) if request.path in self.files else Reply(404)

    def _bucket(self, request):
        if request.path != "/s3/":
            return self._file(request)
        return self._bucket_page(request.query["prefix"], request.query.get("marker", ""))

    def _mirror(self, request):
        path = request.path
        if not path.endswith("/"):
            return self._file(request)
        names = [name.removeprefix(path) for name in self.files if name.startswith(path)]
        if not names:
            return Reply(404)
        links = "".join(f'<a href="{name}">file</a>' for name in names)
        return Reply(200, f"<html><title>Index of {path}</title>{links}</html>".encode())

    def redirect(self, path):
        """Send the client to `path` on the host `storage`, with a signature."""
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
