"""Writing the SAFE folder, naming it, and moving it into place."""

import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from lxml import etree

from setap._version import __version__
from setap.corrections.tides.astronomy import tai_minus_utc_s
from setap.io.atomic import Workspace
from setap.io.xml import add, add_all, serialised
from setap.model.orbit import FILE_TYPES, ORBIT_CUT_S, StateVectors
from setap.model.provenance import InputRecord, Role
from setap.model.times import TimeSpan, after, compact, iso, now
from setap.product import names
from setap.product.names import schema_bytes
from setap.product.write.annotation import annotation_xml
from setap.product.write.content import BurstSummary, ProductDescription
from setap.product.write.manifest import DataObject, manifest_xml
from setap.product.write.preview import Preview


def cut(vectors: StateVectors, span: TimeSpan) -> StateVectors:
    """Return the vectors within `ORBIT_CUT_S` of `span`, and the next vector at each end if there is one."""
    wanted = span.widened(ORBIT_CUT_S)
    first = max(int(np.searchsorted(vectors.times, wanted.start, "right")) - 1, 0)
    last = min(int(np.searchsorted(vectors.times, wanted.stop)), len(vectors.times) - 1)
    return vectors.subset(np.arange(first, last + 1))


def orbit_name(vectors: StateVectors, mission: str, made: np.datetime64, centre: str = "ETAD") -> str:
    """Return ESA's name for an orbit file that `centre` created at the UTC time `made`."""
    validity = f"V{compact(vectors.span.start)}_{compact(vectors.span.stop)}"
    return f"{mission}_OPER_{FILE_TYPES[vectors.kind]}_{centre}_{compact(made)}_{validity}.EOF"


def orbit_xml(vectors: StateVectors, name: str, made: np.datetime64, notes: str) -> bytes:
    """Return `vectors` as an orbit file with `notes`, dated `made`. `name` is from `orbit_name`."""
    root = etree.Element("Earth_Explorer_File")
    header = add(root, "Earth_Explorer_Header")
    fixed = add_all(add(header, "Fixed_Header"), {"File_Name": name.removesuffix(".EOF")})
    add_all(fixed, {"File_Description": f"State vectors ({vectors.kind})", "Notes": notes})
    add_all(
        fixed,
        {"Mission": f"Sentinel-1{name[2]}", "File_Class": "OPER", "File_Type": FILE_TYPES[vectors.kind]},
    )
    start, stop, created = (f"UTC={iso(time)[:19]}" for time in (vectors.span.start, vectors.span.stop, made))
    add_all(add(fixed, "Validity_Period"), {"Validity_Start": start, "Validity_Stop": stop})
    add(fixed, "File_Version", "0001")
    source = {"System": "setap", "Creator": "setap", "Creator_Version": __version__, "Creation_Date": created}
    add_all(add(fixed, "Source"), source)
    add_all(add(header, "Variable_Header"), {"Ref_Frame": "EARTH_FIXED", "Time_Reference": "UTC"})

    vector_list = add(add(root, "Data_Block", type="xml"), "List_of_OSVs", count=len(vectors.times))
    for k, time in enumerate(vectors.times):
        node = add(vector_list, "OSV")
        for scale, offset_s in (
            ("TAI", tai_minus_utc_s(time)),
            ("UTC", 0.0),
            ("UT1", vectors.ut1_minus_utc_s[k]),
        ):
            add(node, scale, f"{scale}={iso(after(time, offset_s))}")
        add(node, "Absolute_Orbit", f"{vectors.absolute_orbit[k]:+d}")
        for prefix, unit, vector in (
            ("", "m", vectors.position_ecef_m[k]),
            ("V", "m/s", vectors.velocity_ecef_m_s[k]),
        ):
            add_all(
                node,
                {prefix + axis: f"{value:.6f}" for axis, value in zip("XYZ", vector, strict=True)},
                unit=unit,
            )
        add(node, "Quality", vectors.quality[k])
    return serialised(root)


class SafeFolder:
    """A product's folder while it is being written. `started` is the UTC start of the processing."""

    def __init__(self, space: Workspace, product: ProductDescription, started: np.datetime64) -> None:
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
        notes = f"Extracted from {sources or 'the SLC annotation, which has no UT1; UT1 is set to UTC'}"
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
