"""setap's XML schema of the annotation."""

from importlib import resources


def schema_bytes() -> bytes:
    return resources.files(__package__).joinpath("etadProduct.xsd").read_bytes()
