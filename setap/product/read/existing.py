"""Finding the products that a folder already holds, and checking that their arrays are intact."""

import contextlib
import hashlib
import json
from pathlib import Path, PurePosixPath

import numpy as np

from setap.errors import BadInputError
from setap.files.index import Index, is_settled, stamp
from setap.files.input_file import InputFile
from setap.files.xml import Node, parse_xml
from setap.product.names import MAKER
from setap.product.read.container import Container, manifest_of, newest_first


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
    remembers a successful check until the file changes again. So a sound product costs a few `stat` calls,
    and corruption that leaves the file's size and times unchanged is found only by `setap verify`.
    """
    file = Container(product).one("measurement", ".nc")
    manifest = parse_xml(manifest_of(product))
    size, md5 = _listed_checksum(manifest, file)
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
    digest = hashlib.md5(usedforsecurity=False)
    for block in file.blocks():
        digest.update(block)
    if digest.hexdigest() != md5:
        raise file.refusal("does not have the MD5 checksum that the manifest lists")
    if index and may_remember:
        index.store(key, [stamp(status), md5])


def _listed_checksum(manifest: Node, file: InputFile) -> tuple[str, str]:
    for stream in manifest.all(".//{*}byteStream"):
        location = stream.find("{*}fileLocation")
        if location and PurePosixPath(location.element.get("href", "")).name == file.name:
            return stream.element.get("size", ""), stream.text("{*}checksum").lower()
    raise file.refusal("is not listed in the manifest")
