"""Servers on loopback that behave as the download services are documented to, and fail on request."""

from tests.support.standin.asf import EARTHDATA_PASSWORD, EARTHDATA_USER
from tests.support.standin.cds import KEY
from tests.support.standin.cdse import PASSWORD, USER
from tests.support.standin.server import PAGE, Reply, Request, Server, as_json
from tests.support.standin.services import FINAL_MAPS, Services

__all__ = [
    "EARTHDATA_PASSWORD",
    "EARTHDATA_USER",
    "FINAL_MAPS",
    "KEY",
    "PAGE",
    "PASSWORD",
    "USER",
    "Reply",
    "Request",
    "Server",
    "Services",
    "as_json",
]
