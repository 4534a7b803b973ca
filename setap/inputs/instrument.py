"""The azimuth time bias of ESA's instrument file (AUX_INS), from the file itself or from setap's table."""

import functools
import re
from collections.abc import Iterable

from setap.io.input_file import InputFile
from setap.io.tables import read_packaged_table
from setap.io.xml import parse_xml

_NAME = re.compile(r"S1[A-Z]_AUX_INS_V\d{8}T\d{6}_G\d{8}T\d{6}")
_GREATEST_BIAS_S = 1e-2


def aux_ins_name(texts: Iterable[str]) -> str | None:
    """Return the first name of an AUX_INS product in `texts`, such as a manifest's resources."""
    return next((found[0] for text in texts if (found := _NAME.search(text))), None)


def stated_bias_s(
    files: Iterable[InputFile], name: str | None, swath: str, polarisation: str
) -> float | None:
    """Read a channel's bias from the product `name`, if it is among `files`. Only its path has its name."""
    for file in files:
        if name and aux_ins_name(reversed((*file.path.absolute().parts, *file.parts))) == name:
            return _read_bias_s(file, swath, polarisation)
    return None


def _read_bias_s(file: InputFile, swath: str, polarisation: str) -> float:
    for node in parse_xml(file).all("internalCalibrationParamsList/internalCalibrationParams"):
        if (node.optional("swath"), node.optional("polarisation")) == (swath, polarisation):
            if abs(bias_s := node.number("azimuthTimeBias")) > _GREATEST_BIAS_S:
                raise file.refusal(
                    f"has an azimuth time bias of {bias_s:g}, which is too large to be in seconds"
                )
            return bias_s
    raise file.refusal(f"has no azimuth time bias for {swath} {polarisation}")


def tabulated_bias_s(mission: str, name: str | None) -> float | None:
    """Return the bias of the product `name`, or None if it is not known. No neighbour's value is taken."""
    return _table().get(name or "", _table().get(mission))


@functools.cache
def _table() -> dict[str, float]:
    return {row["name"]: float(row["bias_s"]) for row in read_packaged_table("azimuth_time_bias.csv")}
