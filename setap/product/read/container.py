"""The files of any ETAD product, in a folder or a zip."""

import contextlib
import hashlib
import json
import logging
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np

from setap.errors import BadInputError, MissingInputError
from setap.io.index import Index, is_settled, stamp
from setap.io.input_file import InputFile, zip_names
from setap.io.xml import Node, parse_xml
from setap.messages import printable
from setap.model.times import TimeSpan, utc
from setap.product.names import MAKER, MANIFEST, PRODUCT_NAME

log = logging.getLogger(__name__)

_MEASUREMENT = re.compile(r"((?:[^/]+/)*)measurement/[^/.][^/]*\.nc")


class Container:
    """The files of one product.

    `path` is the SAFE folder, its manifest, a zip of it, or a folder that holds the product. Of several
    products of one scene in a folder the newest is used, with a warning.
    """

    def __init__(self, path: Path) -> None:
        if not os.access(path, os.F_OK):
            raise MissingInputError("no such file or folder", "check the path", subject=path)
        self.path = path.parent if path.name == "manifest.safe" else path
        if self.path.is_dir() and (newest := _newest_of_one_scene(self.path)):
            self.path = newest
        if self.path.is_dir():
            arrays = [*self.path.glob("measurement/*.nc")] or [*self.path.glob("[!.]*/measurement/*.nc")]
            tops = {file.parents[1] for file in arrays}
            files = {
                p.relative_to(self.path).as_posix(): InputFile(p)
                for top in tops
                for p in top.rglob("*")
                if p.is_file()
            }
        else:
            archive = InputFile(self.path)
            archive.refuse_placeholder(archive.head(512))
            files = {name: InputFile(self.path, (name,)) for name in zip_names(archive)}
        roots = {found[1] for name in files if (found := _MEASUREMENT.fullmatch(name))}
        if len(roots) != 1:
            cause = (
                f"contains {len(roots)} products"
                if roots
                else "is not an ETAD product (it has no measurement/*.nc)"
            )
            raise InputFile(self.path).refusal(cause, "give the path of one product's SAFE folder or zip")
        (root,) = roots
        self.files = {name.removeprefix(root): file for name, file in files.items() if name.startswith(root)}
        self.name = Path(root).name or self.path.resolve().name.removesuffix(".zip")

    def one(self, folder: str, suffix: str) -> InputFile:
        """Return the only file in `folder` that ends in `suffix`, or raise a `BadInputError`."""
        pattern = re.compile(rf"{folder}/[^/.][^/]*{re.escape(suffix)}")
        found = [file for name, file in self.files.items() if pattern.fullmatch(name)]
        if len(found) != 1:
            raise BadInputError(
                f"has {len(found)} files {folder}/*{suffix}, but must have exactly one",
                "copy the product again",
                subject=self,
            )
        return found[0]

    def __str__(self) -> str:
        return printable(str(self.path))


def newest_first(products: list[Path]) -> list[Path]:
    """Sort SAFE folders and zips by the end of their processing, which a copy preserves."""
    return sorted(products, key=lambda path: (_processing_stop(path), path.stat().st_mtime_ns), reverse=True)


def manifest_of(product: Path) -> InputFile:
    """Return the manifest of a SAFE folder, or of a zip that has the folder's name."""
    if product.is_file():
        return InputFile(product, (f"{product.stem}/{MANIFEST}",))
    return InputFile(product / MANIFEST)


def _processing_stop(product: Path) -> str:
    with contextlib.suppress(BadInputError, KeyError):
        if processing := parse_xml(manifest_of(product)).find(".//{*}processing"):
            return processing.element.get("stop", "")
    return ""


def _newest_of_one_scene(folder: Path) -> Path | None:
    """Return None if the folder holds no product with a standard name, or only one SAFE folder."""
    if any(folder.glob("measurement/*.nc")):
        return None
    products = [path for path in folder.glob("S1*") if PRODUCT_NAME.fullmatch(path.name)]
    unpacked = {path.parents[1] for path in folder.glob("[!.]*/measurement/*.nc")}
    if len(unpacked) == 1 and unpacked.issuperset(products):
        return None
    if not products or not unpacked.issubset(products):
        return None
    newest, *others = newest_first(products)
    if not all(_is_same_scene(newest.name, other.name) for other in others):
        cause = f"contains {len(products)} products of different scenes"
        raise InputFile(folder).refusal(cause, "give the path of one product's SAFE folder or zip")
    if others:
        text = "%s: contains %d products of the same data take; using the newest, %s"
        log.warning(text, InputFile(folder), len(products), newest.name)
    return newest


def _is_same_scene(name: str, other_name: str) -> bool:
    """Slices of a take overlap by a few seconds only, so neither holds the middle of the other."""
    take, span = _take_and_span(name)
    other_take, other_span = _take_and_span(other_name)
    return take == other_take and span.covers(TimeSpan(other_span.middle, other_span.middle))


def _take_and_span(name: str) -> tuple[str, TimeSpan]:
    mission, *_, start, stop, orbit, take, _ = name.split("_")
    times = (re.sub(r"(....)(..)(..)T(..)(..)", r"\1-\2-\3T\4:\5:", time) for time in (start, stop))
    try:
        return f"{mission}_{orbit}_{take}", TimeSpan(*map(utc, times))
    except ValueError:
        raise BadInputError(
            "the times in this product name are not valid",
            "restore its name, or give the path of one product",
            subject=name,
        ) from None


def existing_products(folder: Path, stem: str, zipped: bool) -> list[Path]:
    """List setap's products in `folder` whose names begin with `stem`, newest first.

    ESA's products are never listed, so they are never replaced.
    """
    ours = []
    for path in folder.glob(f"{stem}_????.SAFE{'.zip' if zipped else ''}"):
        with contextlib.suppress(BadInputError, KeyError):
            if parse_xml(manifest_of(path)).find(f".//{{*}}software[@name='{MAKER}']"):
                ours.append(path)
    return newest_first(ours)


def require_intact_arrays(product: Path, index: Index | None) -> None:
    """Raise a `BadInputError` unless the NetCDF file of one of setap's products agrees with its manifest.

    The file is read only if it has changed since the product was made, as a copy has. The `index` then
    remembers a successful check until the file changes again. So a valid product costs a few `stat` calls,
    and corruption that leaves the file's size and times unchanged is found only by `setap verify`.
    """
    file = Container(product).one("measurement", ".nc")
    manifest = parse_xml(manifest_of(product))
    listed = {path.name: checksum for path, checksum in listed_checksums(manifest)}
    if file.name not in listed:
        raise file.refusal("is not listed in the manifest")
    size, md5 = listed[file.name]
    status = file.path.stat()
    if not file.members and str(status.st_size) != size:
        raise file.refusal(f"has {status.st_size} bytes, but the manifest lists {size}")
    processing = manifest.find(".//{*}processing")
    finished = processing.element.get("stop", "") if processing else ""
    # Unlike the modification time, the inode's change time cannot be set back.
    if str(np.datetime64(max(status.st_ctime_ns, status.st_mtime_ns), "ns")) < finished:
        return
    key = json.dumps(["md5", str(file.path.absolute()), *file.members])
    if index and index.load(key) == [stamp(status), md5]:
        return
    may_remember = is_settled(status)
    if Md5Checksum.of(file).md5 != md5:
        raise file.refusal("does not have the MD5 checksum that the manifest lists")
    if index and may_remember:
        index.store(key, [stamp(status), md5])


class Md5Checksum(NamedTuple):
    """A file's size in bytes and its MD5, as a manifest writes them."""

    size: str
    md5: str

    @classmethod
    def of(cls, file: InputFile) -> "Md5Checksum":
        digest = hashlib.md5(usedforsecurity=False)
        size = 0
        for block in file.blocks():
            digest.update(block)
            size += len(block)
        return cls(str(size), digest.hexdigest())


def listed_checksums(manifest: Node) -> Iterator[tuple[PurePosixPath, Md5Checksum]]:
    """Yield the path within the SAFE folder and the checksum of each file that a manifest lists."""
    for stream in manifest.all(".//{*}byteStream"):
        location = stream.find("{*}fileLocation")
        path = PurePosixPath(location.element.get("href", "") if location else "")
        yield path, Md5Checksum(stream.element.get("size", ""), stream.text("{*}checksum").lower())
