"""Listing the files beside another, on disk or in its zip."""

import re

from setap.files.input_file import InputFile, zip_names


def files_under(sibling: InputFile) -> dict[str, InputFile]:
    """The files in and below the folder of `sibling`, on disk or in its zip, by their path from there."""
    if not sibling.members:
        folder = sibling.path.parent
        found = {
            path.relative_to(folder).as_posix(): InputFile(path)
            for path in folder.rglob("*")
            if path.is_file()
        }
    else:
        *outer, own = sibling.members
        prefix, names = own.removesuffix(sibling.name), zip_names(InputFile(sibling.path, tuple(outer)))
        found = {
            name.removeprefix(prefix): InputFile(sibling.path, (*outer, name))
            for name in names
            if name.startswith(prefix)
        }
    # Besides hidden litter, this leaves out any name that would lead elsewhere.
    return {name: file for name, file in found.items() if not re.search(r"(^|/)[./]|[\\:]", name)}
