"""Finding the ETAD products in folders of many."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from setap.errors import BadInputError, MissingInputError
from setap.files.input_file import InputFile, zip_names
from setap.product.names import MANIFEST, PRODUCT_NAME


def find_products(paths: Sequence[Path]) -> list[Path]:
    """List the SAFE folders and zips of the products in and below `paths`, each once."""
    found: dict[Path, Path] = {}
    for path in paths:
        if not path.exists():
            raise MissingInputError("no such file or folder", "check the path", subject=path)
        named = path.parent if path.name == MANIFEST else path
        products = list(_products_in(named, set())) if named.is_dir() else [named]
        if not products:
            raise MissingInputError("holds no ETAD product", "make them with `setap run`", subject=path)
        for product in products:
            found.setdefault(product.resolve(), product)
    return list(found.values())


def _products_in(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """A folder with a product's name is listed even if it is broken, so that it is refused and not lost."""
    if folder.resolve() in seen:
        return
    seen.add(folder.resolve())
    try:
        entries = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX")))
    except OSError as error:
        raise InputFile(folder).refusal(f"cannot be listed ({error.strerror})", "check its rights") from error
    is_wrapper = (folder / folder.name).is_dir()
    if any(folder.glob("measurement/[!.]*.nc")) or (PRODUCT_NAME.fullmatch(folder.name) and not is_wrapper):
        yield folder
        return
    for path in entries:
        if path.is_dir():
            yield from _products_in(path, seen)
        elif path.suffix.lower() == ".zip" and _is_zipped_product(path):
            yield path


def _is_zipped_product(path: Path) -> bool:
    if "_ETA_" in path.name:
        return True
    with contextlib.suppress(BadInputError):
        return any(Path(name).match("measurement/*.nc") for name in zip_names(InputFile(path)))
    return False
