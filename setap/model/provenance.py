"""What a product records of its inputs."""

from dataclasses import dataclass
from enum import StrEnum


class Role(StrEnum):
    """What an input file is for."""

    SLC = "slc"
    ORBIT = "orbit"
    WEATHER = "weather"
    IONEX = "ionex"
    DEM = "dem"
    GEOID = "geoid"
    CALIBRATION = "calibration"
    BLQ = "blq"
    TIDE_MODEL = "tide_model"
    SCF = "scf"


@dataclass(frozen=True)
class InputRecord:
    """One input file. It is `provisional` if a better version will replace it, as for rapid TEC maps."""

    role: Role
    name: str
    size_bytes: int
    sha256: str
    quality: str
    provisional: bool
