"""Settings files: setap's TOML, and ESA's AUX_SCF."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

from setap.errors import BadInputError, MissingInputError, UsageError, combined
from setap.files.input_file import InputFile
from setap.files.text import decoded, read_text
from setap.inputs.discovery import discover
from setap.inputs.kinds import Kind
from setap.inputs.scf import read_scf
from setap.settings.schema import Settings
from setap.settings.toml import overridden, parse_settings, with_defaults

log = logging.getLogger(__name__)


def load_settings(path: Path | None) -> Settings:
    """Read a TOML file or an AUX_SCF product (folder, zip or XML), or return the defaults for None.

    Every failure is a `UsageError`, including a missing or unreadable file.
    """
    if path is None:
        return Settings()
    try:
        # `is_file` is False for a pipe, as in `--config <(...)`, which can be read only once.
        if not path.is_file() and path.exists() and not path.is_dir():
            return parse_settings(decoded(path.read_bytes(), InputFile(path)), Path(path.name))
        if discover([path])[Kind.SCF]:
            return overridden(Settings(), {"inputs": {"scf": path}})
        if path.is_dir():
            raise UsageError("is a folder without an AUX_SCF", "name a TOML file", subject=path)
        return parse_settings(read_text(InputFile(path)) if path.stat().st_size else "", path)
    except (BadInputError, MissingInputError) as error:
        raise UsageError.like(error) from None


def with_scf(settings: Settings, files: Sequence[InputFile], mode: str) -> tuple[Settings, InputFile | None]:
    """Return the settings with an AUX_SCF's values for `mode` wherever the user set none, and that file.

    A file beside the SLC takes priority over one in an archive, and then the newest is used. Two differing
    files of equal priority are refused.
    """
    if not files:
        return settings, None
    file = _highest_priority(files)
    tables = read_scf(file, mode)
    try:
        merged = with_defaults(settings, tables)
    except UsageError as error:
        raise combined([UsageError(one.problem, one.remedy, subject=file) for one in error.parts]) from None
    for name, table in tables.items():
        for key in table:
            if key in getattr(settings, name).model_fields_set:
                log.info("%s: the setting %s.%s replaces its value", file, name, key)
    if not settings.inputs.scf:
        _warn_of_changes(file, settings, merged, mode)
    return merged, file


def _highest_priority(files: Sequence[InputFile]) -> InputFile:
    def rank(file: InputFile) -> tuple[bool, list[str]]:
        return not file.archived, re.findall(r"_G(\d{8}T\d{6})", "/".join(file.parts))[-1:]

    best = max(map(rank, files))
    file, *equals = sorted(file for file in files if rank(file) == best)
    for other in equals:
        if other.read().split() != file.read().split():
            raise file.refusal(f"has other settings than {other}, and neither is newer", "keep one of them")
    return file


def _warn_of_changes(file: InputFile, before: Settings, after: Settings, mode: str) -> None:
    """Warn of the changed settings, since a file that the user did not name must not act unnoticed."""
    # Stripmap never has these layers.
    idle = ("doppler", "fm_rate") if mode == "SM" else ()
    changes = [
        f"{table}.{key} = {str(value).lower()}"
        for table in ("layers", "grid", "ionosphere", "doppler")
        for key, value in getattr(after, table)
        if key not in idle and value != getattr(getattr(before, table), key)
    ]
    if changes:
        log.warning("%s: was found, and sets %s; remove it if that is not meant", file, ", ".join(changes))
