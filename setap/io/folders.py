"""Listing the files beside another, on disk or in its zip."""

import re

from setap.io.input_file import InputFile, zip_names


def files_under(sibling: InputFile) -> dict[str, InputFile]:
    """Return the files in and below the folder of `sibling`, by their relative path."""
    if not sibling.members:
        folder = sibling.path.parent
        found = {
            path.relative_to(folder).as_posix(): InputFile(path)
            for path in folder.rglob("*")
            if path.is_file()
        }
    else:
        *outer, own = sibling.members
        prefix = own.removesuffix(sibling.name)
        names = zip_names(InputFile(sibling.path, tuple(outer)))
        found = {
            name.removeprefix(prefix): InputFile(sibling.path, (*outer, name))
            for name in names
            if name.startswith(prefix)
        }
    # This excludes hidden files, and any name that would lead outside the folder.
    return {name: file for name, file in found.items() if not re.search(r"(^|/)[./]|[\\:]", name)}
