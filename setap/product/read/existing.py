"""Finding the products that a folder already holds."""

import contextlib
from pathlib import Path

from setap.errors import BadInputError
from setap.files.input_file import InputFile
from setap.files.xml import parse_xml
from setap.product import names
from setap.product.names import MAKER
from setap.product.read.container import newest_first


def existing_products(folder: Path, stem: str, zipped: bool) -> list[Path]:
    """List our own products in `folder` of the take `stem`, `zipped` or not, newest first.

    ESA's are never counted, so never replaced.
    """
    ours = []
    ending = ".SAFE.zip" if zipped else ".SAFE"
    for path in folder.glob(f"{stem}_????{ending}"):
        manifest = (
            InputFile(path, (f"{path.stem}/{names.MANIFEST}",))
            if zipped
            else InputFile(path / names.MANIFEST)
        )
        with contextlib.suppress(BadInputError, KeyError):
            if parse_xml(manifest).find(f".//{{*}}software[@name='{MAKER}']"):
                ours.append(path)
    return newest_first(ours)
