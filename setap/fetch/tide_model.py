"""The IERS's FES2004 harmonics, for ocean loading."""

from pathlib import Path

from setap.fetch.source import Services
from setap.inputs.tide_model import read_tide_model
from setap.pipeline.sources import Need


def harmonics(services: Services, need: Need) -> list[Path]:
    """Return the global file, which is the same for every take."""
    url = services.settings.urls.tide_model
    path = services.cache.get(
        "tide_model/fes2004_Cnm-Snm.dat",
        url,
        lambda draft: services.optional_http.download(url, draft),
        read_tide_model,
    )
    return [path]
