"""Explaining why the available files give no weather, and what they hold instead."""

from collections.abc import Sequence

from setap.errors import BadInputError, MissingInputError, SetapError
from setap.files.input_file import InputFile
from setap.inputs.weather.epoch import Epoch, Unusable
from setap.inputs.weather.fields import Contents
from setap.inputs.weather.formats import reader_of
from setap.messages import printable
from setap.model.places import GeoBox, GroundPoints
from setap.model.times import TimeSpan, iso

MOST_NAMED = 3
_CONVERSION = (
    "put temperature, specific humidity and geopotential on pressure levels down to 1000 hPa and on a "
    "grid of latitudes and longitudes (with `cdo ml2pl` or `ap2pl` and `remapbil`, or wrf-python's "
    "`vinterp`), or use --fetch"
)


def with_contents(unusable: Unusable) -> SetapError:
    """Return the error of `unusable`, with what its file holds and, for another model, how to convert it."""
    file = unusable.field.file
    held = _contents(file)
    kind = f"is {held.foreign} and " if held.foreign else ""
    detail = printable(f"{file.name} {kind}holds {held.listing}")
    error = type(unusable.error)(
        f"{unusable.error.cause} ({detail})",
        _CONVERSION if held.foreign else unusable.error.remedy,
        subject=unusable.error.subject,
    )
    error.paths = unusable.error.paths
    return error


def nothing_found(
    without_fields: Sequence[InputFile],
    epochs: Sequence[Epoch],
    unusable: Sequence[Unusable],
    span: TimeSpan,
    box: GeoBox,
    ground: GroundPoints,
) -> SetapError:
    """Return the error for a data take without weather.

    `without_fields` are the files in which no field was found, and `epochs` and `unusable` come from the
    other files. `box` is the area that the user should request.
    """
    # Only a missing input is fetched or waited for, so a stray file must not make this a refusal.
    own = [one for one in unusable if not one.field.file.archived]
    meant = [one for one in own if one.has_air or one.field.flaw or isinstance(one.error, MissingInputError)]
    if meant and not epochs:
        return with_contents(min(meant, key=lambda one: one.error.exit_code))

    found = []
    for epoch in sorted(epochs, key=lambda epoch: abs(epoch.time - span.middle))[:MOST_NAMED]:
        covers = epoch.grid.covers_all(ground.latitude_deg, ground.longitude_deg)
        area = "" if covers else f" for {epoch.grid.box} only"
        found.append(f"{epoch.files[0].name} has {iso(epoch.time)[:16]}{area}")
    nearest_last = sorted(unusable, key=lambda one: abs(one.field.time - span.middle), reverse=True)
    causes = {one.field.file: one.error.problem for one in nearest_last}
    found += list(causes.values())[-MOST_NAMED:]
    remedy = "add them, or use --fetch"
    for file in sorted(without_fields, key=lambda file: file.archived)[:MOST_NAMED]:
        held = _contents(file)
        kind = f"is {held.foreign} and " if held.foreign else ""
        found.append(f"{file.name} {kind}has no fields of use: it holds {held.listing}")
        remedy = _CONVERSION if held.foreign else remedy
    if len(without_fields) > MOST_NAMED:
        found.append(f"nor have {len(without_fields) - MOST_NAMED} more files")
    detail = printable(f" ({'; '.join(found)})") if found else ""
    return MissingInputError(
        f"needs ECMWF epochs at most 6 h apart around {span}, for {box}{detail}",
        f"{remedy}, or --skip troposphere",
        subject="weather",
    )


def _contents(file: InputFile) -> Contents:
    try:
        return reader_of(file).contents(file)
    except BadInputError:
        return Contents("damaged data")
