"""Writing the SAFE folder, naming it, and moving it into place."""

import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from setap.files.atomic import Workspace
from setap.model.provenance import InputRecord, Role
from setap.model.times import TimeSpan, after, now
from setap.product import names
from setap.product.schema import schema_bytes
from setap.product.write.annotation import annotation_xml
from setap.product.write.content import BurstSummary, Description
from setap.product.write.manifest import DataObject, manifest_xml
from setap.product.write.orbit_cut import cut, orbit_name, orbit_xml
from setap.product.write.preview import Preview


class SafeFolder:
    """A product's folder while it is being written. `started` is the UTC start of the processing."""

    def __init__(self, space: Workspace, product: Description, started: np.datetime64) -> None:
        self._space = space
        self._product = product
        self._started = started
        self._stem = names.product_stem(product.take)
        self._root = space.folder / "product"
        self._objects: dict[str, DataObject] = {}
        for name in "annotation", "measurement", "preview", "support":
            (self._root / name).mkdir(parents=True)

    @property
    def measurement_path(self) -> Path:
        return self._root / names.measurement_path(self._stem)

    def add_measurement(self) -> None:
        """Compute the checksum of the NetCDF file, which must be closed."""
        self._objects["etadNetCDF"] = DataObject.of(self._root, names.measurement_path(self._stem))

    def add_preview(self, preview: Preview) -> None:
        preview.write(self._root / names.preview_path(self._stem), self._stem)
        self._objects["etadProductPreview"] = DataObject.of(self._root, names.preview_path(self._stem))

    def add_annotation(self, bursts: Sequence[BurstSummary], inputs: Sequence[InputRecord]) -> None:
        """Write the annotation, its schema and the orbit file."""
        product = self._product
        self._add(
            "etadAnnotation", names.annotation_path(self._stem), annotation_xml(product, bursts, inputs)
        )
        self._add("etadSchema", names.SCHEMA, schema_bytes())
        vectors = cut(product.orbit, product.extent.span)
        name = orbit_name(vectors, product.take.first_swath.mission, self._started)
        sources = ", ".join(record.name for record in inputs if record.role is Role.ORBIT)
        notes = f"Cut from {sources or 'the SLC annotation, which has no UT1: UTC stands for it'}"
        self._add("etadOrbit", f"annotation/{name}", orbit_xml(vectors, name, self._started, notes))

    def publish(self, inputs: Sequence[InputRecord], superseded: Sequence[Path]) -> Path:
        """Write the manifest, whose checksum completes the name, and move the product into place.

        The `superseded` products are removed. The result is the path of the finished folder or zip.
        """
        zipped = self._product.settings.output.zip
        suffix = ".zip" if zipped else ""
        stop = now()
        while True:
            objects = dict(sorted(self._objects.items()))
            manifest = manifest_xml(self._product, inputs, objects, TimeSpan(self._started, stop))
            name = f"{self._stem}_{names.manifest_id(manifest)}.SAFE"
            if not (self._space.folder.parent / (name + suffix)).exists():
                break
            stop = after(stop, 1e-6)
        (self._root / names.MANIFEST).write_bytes(manifest)
        finished = self._zipped(name) if zipped else self._root
        return self._space.publish(finished, name + suffix, superseded)

    def _add(self, object_id: str, path: str, content: bytes) -> None:
        (self._root / path).write_bytes(content)
        self._objects[object_id] = DataObject.of(self._root, path)

    def _zipped(self, name: str) -> Path:
        target = self._space.folder / "product.zip"
        with zipfile.ZipFile(target, "x") as archive:
            for path in self._root, *sorted(self._root.rglob("*")):
                method = zipfile.ZIP_STORED if path.suffix in (".nc", ".kmz") else zipfile.ZIP_DEFLATED
                archive.write(path, Path(name, path.relative_to(self._root)), method)
        return target
