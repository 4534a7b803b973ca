"""The IERS's FES2004 harmonics, for ocean loading."""

from pathlib import Path

from setap.fetch.source import Services
from setap.files.input_file import InputFile
from setap.inputs.discovery import Kind, discover
from setap.pipeline.sources import Need


def harmonics(services: Services, need: Need) -> list[Path]:
    """Return the global file that meets any `need`, from the cache or the URL of `services`.

    Raises `OutageError` if the service fails, or answers with anything else.
    """
    url = services.settings.urls.tide_model

    def parse(file: InputFile) -> None:
        if not discover([file.path])[Kind.TIDE_MODEL]:
            raise file.refusal("is no table of tidal harmonics")

    name = "tide_model/fes2004_Cnm-Snm.dat"
    return [services.cache.get(name, url, lambda path: services.optional_http.download(url, path), parse)]
