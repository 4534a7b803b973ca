"""setap's XML schema of the annotation."""

from importlib import resources


def schema_bytes() -> bytes:
    """Return the content of setap's XML schema of the annotation."""
    return resources.files(__package__).joinpath("etadProduct.xsd").read_bytes()
