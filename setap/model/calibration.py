"""Instrument timing calibration."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple


class TimingOffset(NamedTuple):
    """A shift of two-way range time and of azimuth time."""

    range_s: float = 0.0
    azimuth_s: float = 0.0


@dataclass(frozen=True)
class Calibration:
    """A satellite's timing constants, and the offset that each (swath, polarisation) adds to them."""

    source: str
    reference: TimingOffset
    offsets: Mapping[tuple[str, str], TimingOffset] = field(default_factory=dict)

    def offset(self, swath: str, polarisation: str) -> TimingOffset:
        """Return the offset from the reference, which is zero for a channel that is not listed."""
        return self.offsets.get((swath, polarisation), TimingOffset())

    def total(self, swath: str, polarisation: str) -> TimingOffset:
        """Return the reference plus the offset."""
        offset = self.offset(swath, polarisation)
        return TimingOffset(
            range_s=self.reference.range_s + offset.range_s,
            azimuth_s=self.reference.azimuth_s + offset.azimuth_s,
        )
