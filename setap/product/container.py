"""The files of any ETAD product, in a folder or a zip."""

import os
import re
from pathlib import Path

from setap.errors import BadInputError, MissingInputError
from setap.inputs.files import InputFile, printable, zip_names

_MEASUREMENT = re.compile(r"((?:[^/]+/)*)measurement/[^/.][^/]*\.nc")


class Container:
    """`path` is the SAFE folder, its manifest, a zip of it, or a folder that holds one product."""

    def __init__(self, path: Path) -> None:
        if not os.access(path, os.F_OK):
            raise MissingInputError(f"{printable(str(path))}: no such file or folder; check the path")
        self.path = path.parent if path.name == "manifest.safe" else path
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
                f"holds {len(roots)} products" if roots else "is no ETAD product (it has no measurement/*.nc)"
            )
            raise InputFile(self.path).refusal(cause, "name one product's SAFE folder or zip")
        (root,) = roots
        self.files = {name.removeprefix(root): file for name, file in files.items() if name.startswith(root)}
        self.name = Path(root).name or self.path.resolve().name.removesuffix(".zip")

    def one(self, folder: str, suffix: str) -> InputFile:
        """The only file of its kind."""
        pattern = re.compile(rf"{folder}/[^/.][^/]*{re.escape(suffix)}")
        found = [file for name, file in self.files.items() if pattern.fullmatch(name)]
        if len(found) != 1:
            raise BadInputError(
                f"{self}: has {len(found)} files {folder}/*{suffix}, not one; copy the product again"
            )
        return found[0]

    def __str__(self) -> str:
        return printable(str(self.path))
