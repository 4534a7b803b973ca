"""The SAFE folder of a corrected SLC: new pixels, the other files copied, and a manifest to match."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from lxml import etree
from rasterio.errors import RasterioError
from rasterio.windows import Window

from setap._version import __version__
from setap.apply.resampling import Pixels
from setap.errors import OutputError
from setap.inputs.slc.images import Image, OpenImage
from setap.io.atomic import Workspace
from setap.io.folders import files_under
from setap.io.input_file import InputFile
from setap.io.paths import plain_path
from setap.io.rasters.gdal import new_geotiff, opened_dataset
from setap.io.signatures import CORRECTED_TAG
from setap.io.xml import add, parse_xml, serialised
from setap.product.names import MANIFEST, manifest_id
from setap.product.write.manifest import DataObject

RECORD = "setap-corrections.json"

_IMAGE_IN_NAME = re.compile(r"s1[a-z]-(\w+)-slc-([hv]{2})-")


class SafeCopy:
    """A corrected SLC that is being written. Its name differs from the original's in the manifest's CRC."""

    def __init__(self, space: Workspace, images: Sequence[Image]) -> None:
        self._space = space
        self._kept = {(image.swath.name.lower(), image.swath.polarisation.lower()) for image in images}
        self._root = space.folder / "slc"
        self._found = images[0].slice
        self._stem = self._found.slice.name[:-5]
        self._changed: set[str] = set()
        self._earlier: list[Path] = []
        self._others: Mapping[str, InputFile] = {}

    def begin(self, record: Mapping[str, object], overwrite: bool) -> None:
        """Make the folder with all files but the pixels. An earlier copy is refused without `overwrite`."""
        records = self._space.folder.parent.glob(f"{self._stem}_????.SAFE/{RECORD}")
        self._earlier = [path.parent for path in records]
        if self._earlier and not overwrite:
            raise OutputError(
                "is an earlier corrected copy of this SLC",
                "add --overwrite to replace it, or choose another folder with -o",
                subject=self._earlier[0],
            )
        for name in "annotation", "measurement":
            (self._root / name).mkdir(parents=True)
        (self._root / RECORD).write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
        self._others = files_under(self._found.manifest) if self._found.manifest else {}
        self._copy_others()

    def _is_of_other_image(self, name: str) -> bool:
        image = _IMAGE_IN_NAME.search(PurePosixPath(name).name)
        return image is not None and image.groups() not in self._kept

    def _copy_others(self) -> None:
        for name, file in self._others.items():
            # The annotations of all swaths stay, since readers need IW2's whichever they read.
            wanted = not self._is_of_other_image(name) or PurePosixPath(name).parent.name == "annotation"
            if wanted and name != MANIFEST and not name.startswith("measurement/"):
                (self._root / name).parent.mkdir(parents=True, exist_ok=True)
                with (self._root / name).open("wb") as copy:
                    copy.writelines(file.blocks())

    def add_image(self, source: OpenImage, blocks: Iterable[Pixels], record: str) -> None:
        """Write `blocks` of lines as the pixels of `source`, tagged with `record`, and its annotation."""
        name = f"measurement/{source.file.name}"
        try:
            with plain_path(self._root / name) as path:
                _write_pixels(path, source.dataset, blocks, record)
                offsets = _line_offsets(path)
        except RasterioError as error:
            raise OSError(str(error.__cause__ or error)) from error
        self._changed.add(name)
        self._add_annotation(source.image, offsets[:: source.image.swath.lines_per_burst])

    def _add_annotation(self, image: Image, burst_offsets: Sequence[int]) -> None:
        """Some readers go straight to a burst by its `byteOffset`."""
        root = parse_xml(image.annotation).element
        name = f"annotation/{image.annotation.name}"
        for element, offset in zip(
            root.iterfind("swathTiming/burstList/burst/byteOffset"), burst_offsets, strict=False
        ):
            element.text = str(offset)
        (self._root / name).write_bytes(serialised(root))
        self._changed.add(name)

    def publish(self) -> Path:
        """Write the manifest, move the folder into place, and return its path."""
        manifest = self._manifest(self._found.manifest) if self._found.manifest else None
        content = manifest or (self._root / RECORD).read_bytes()
        # By chance the CRC could give the name of another product there, such as the original.
        while True:
            final = self._space.folder.parent / f"{self._stem}_{manifest_id(content)}.SAFE"
            if not final.exists() or final in self._earlier:
                break
            content += b"\n"
        if manifest:
            (self._root / MANIFEST).write_bytes(content)
        return self._space.publish(self._root, final.name, self._earlier)

    def _manifest(self, file: InputFile) -> bytes:
        root = parse_xml(file).element
        for data_object in root.findall(".//{*}dataObject"):
            location = data_object.find(".//{*}fileLocation")
            stream = data_object.find("{*}byteStream")
            name = "" if location is None else str(PurePosixPath(location.get("href", "")))
            if name in self._changed and stream is not None:
                measured = DataObject.of(self._root, name)
                stream.set("size", str(measured.size_bytes))
                for checksum in stream.iterfind("{*}checksum"):
                    checksum.text = measured.md5
            # SCT refuses a manifest that lists more annotations than images.
            elif self._is_of_other_image(name) or not (
                name in self._others and (self._root / name).is_file()
            ):
                _drop(root, data_object)
        for processing in root.findall(".//{*}metadataObject[@ID='processing']//{*}xmlData/{*}processing"):
            prefix = f"{processing.prefix}:" if processing.prefix else ""
            add(
                processing,
                f"{prefix}resource",
                name=RECORD,
                role=f"ETAD corrections applied by setap {__version__}",
            )
        return serialised(root)


def _drop(root: etree._Element, data_object: etree._Element) -> None:
    """Remove a file's entry, and those that point to it."""
    pointers = [
        one
        for one in root.iterfind(".//{*}dataObjectPointer")
        if one.get("dataObjectID") == data_object.get("ID")
    ]
    for element in data_object, *(pointer.getparent() for pointer in pointers):
        if element is not None and (parent := element.getparent()) is not None:
            parent.remove(element)


def _write_pixels(path: Path, original: Any, blocks: Iterable[Pixels], record: str) -> None:
    """Store the pixels as ESA does: uncompressed, with a strip for each line."""
    points, crs = original.gcps
    profile = {"dtype": original.dtypes[0], "blockysize": 1, "gcps": points or None, "crs": crs}
    with new_geotiff(path, width=original.width, height=original.height, count=1, **profile) as raster:
        raster.update_tags(**original.tags(), **{CORRECTED_TAG: record})
        top = 0
        for block in blocks:
            raster.write(block[None], window=Window(0, top, block.shape[1], len(block)))
            top += len(block)


def _line_offsets(path: Path) -> list[int]:
    """Reading the offsets also proves that all was written, which GDAL does not always report."""
    with opened_dataset(path, ["GTiff"]) as raster:
        strips = np.array(
            [
                [
                    int(raster.get_tag_item(f"BLOCK_{item}_0_{k}", "TIFF", 1) or 0)
                    for item in ("OFFSET", "SIZE")
                ]
                for k in range(raster.height)
            ]
        )
    if not strips.all() or strips.sum(axis=1).max() > path.stat().st_size:
        raise OSError("some lines were not written to the disk")
    offsets, _ = strips.T
    return [int(offset) for offset in offsets]
