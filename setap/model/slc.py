"""The content of Sentinel-1 SLC annotations, from a burst up to a data take."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from setap.model.arrays import Floats, Ints, Times
from setap.model.constants import SPEED_OF_LIGHT_M_S
from setap.model.orbit import StateVectors
from setap.model.places import TiePoints
from setap.model.times import TimeSpan


@dataclass(frozen=True)
class RangePolynomial:
    """A polynomial in two-way range time minus `origin_s`, with the lowest power first."""

    azimuth_time: np.datetime64
    origin_s: float
    coefficients: tuple[float, ...]

    def __call__(self, range_time_s: Floats | float) -> Floats:
        return np.asarray(np.polyval(self.coefficients[::-1], range_time_s - self.origin_s))


@dataclass(frozen=True)
class BurstId:
    """ESA's relative and absolute burst IDs; `annotated` is False where they had to be computed."""

    relative: int
    absolute: int
    annotated: bool


@dataclass(frozen=True)
class DopplerEstimate:
    """The Doppler centroid in Hz, as estimated from the echoes and as predicted from orbit and attitude.

    `is_rejected` is True where the SAR processor did not use the estimate from the echoes.
    """

    from_data_hz: RangePolynomial
    from_geometry_hz: RangePolynomial
    rms_error_hz: float
    is_rejected: bool


@dataclass(frozen=True)
class CentroidRule:
    """The rule that selects one of the two polynomials of a `DopplerEstimate`.

    With `geometry_fallback`, the geometry polynomial replaces a data polynomial that was rejected or whose
    RMS error exceeds `rms_threshold_hz`.
    """

    geometry_fallback: bool = True
    rms_threshold_hz: float | None = None

    def takes_geometry(self, estimate: DopplerEstimate) -> bool:
        """Return whether the geometry polynomial replaces the data polynomial of `estimate`."""
        is_noisy = self.rms_threshold_hz is not None and estimate.rms_error_hz > self.rms_threshold_hz
        return self.geometry_fallback and (estimate.is_rejected or is_noisy)


@dataclass(frozen=True)
class Burst:
    """A TOPS burst, or a whole stripmap slice.

    `span` runs from its first line to its last. `index_in_slc` is its position in its swath of the original
    SLC, counted from 0, or None if that is unknown.
    """

    span: TimeSpan
    sensing_time: np.datetime64
    fm_rate_hz_s: RangePolynomial
    doppler: DopplerEstimate
    burst_id: BurstId | None
    index_in_slc: int | None = None
    centroid_rule: CentroidRule = CentroidRule()

    @property
    def doppler_centroid_hz(self) -> RangePolynomial:
        """The polynomial that `centroid_rule` selects."""
        if self.centroid_rule.takes_geometry(self.doppler):
            return self.doppler.from_geometry_hz
        return self.doppler.from_data_hz

    def under(self, rule: CentroidRule) -> "Burst":
        """Return the same burst with its Doppler centroid selected by `rule`."""
        return replace(self, centroid_rule=rule)


@dataclass(frozen=True)
class GeolocationGrid:
    """The annotation's own tie points.

    `lag_s` is the time from a burst's first line to a point on that line, and NaN for all other points.
    """

    azimuth_time: Times
    range_time_s: Floats
    line: Ints
    points: TiePoints
    lag_s: Floats

    def subset(self, indices: Sequence[int] | Ints) -> "GeolocationGrid":
        chosen = np.asarray(indices, np.int64)
        return GeolocationGrid(
            azimuth_time=self.azimuth_time[chosen],
            range_time_s=self.range_time_s[chosen],
            line=self.line[chosen],
            points=self.points.where(chosen),
            lag_s=self.lag_s[chosen],
        )

    @staticmethod
    def joined(grids: Sequence["GeolocationGrid"]) -> "GeolocationGrid":
        """Return the points of all `grids` in time order, without duplicates.

        Each point keeps the line number that it has in its own annotation.
        """
        whole = GeolocationGrid(
            azimuth_time=np.concatenate([grid.azimuth_time for grid in grids]),
            range_time_s=np.concatenate([grid.range_time_s for grid in grids]),
            line=np.concatenate([grid.line for grid in grids]),
            points=TiePoints.joined([grid.points for grid in grids]),
            lag_s=np.concatenate([grid.lag_s for grid in grids]),
        )
        # Among the copies of a point, one with a known lag is preferred.
        order = np.argsort(np.isnan(whole.lag_s), kind="stable")
        first = {(whole.azimuth_time[k], whole.range_time_s[k]): int(k) for k in order[::-1]}
        return whole.subset([first[place] for place in sorted(first)])


@dataclass(frozen=True, eq=False)
class Swath:
    """One product annotation: a swath of a slice in one polarisation. Range times are two-way.

    Attributes
    ----------
    rank
        The number of pulses sent between a pulse and its echo.
    sample_interval_s, line_interval_s
        The image's steps in two-way range time and in azimuth time.
    chirp_rate_hz_s
        The FM rate of the transmitted pulse.
    steering_rate_rad_s
        The rate at which the antenna's beam turns in azimuth.
    """

    mission: str
    name: str
    polarisation: str
    data_take_id: int
    absolute_orbit: int
    image_number: int
    slice_number: int
    total_slices: int
    orbit_pass: str
    ascending_node_time: np.datetime64
    span: TimeSpan
    radar_frequency_hz: float
    first_range_time_s: float
    sample_interval_s: float
    samples: int
    line_interval_s: float
    lines_per_burst: int
    rank: int
    pulse_interval_s: float
    chirp_rate_hz_s: float
    steering_rate_rad_s: float
    bursts: tuple[Burst, ...] = field(repr=False)
    orbit: StateVectors = field(repr=False)
    geolocation: GeolocationGrid = field(repr=False)

    def without_burst_indices(self) -> "Swath":
        """Return the swath with the position of each burst in its SLC marked as unknown."""
        return replace(self, bursts=tuple(replace(burst, index_in_slc=None) for burst in self.bursts))

    @property
    def mode(self) -> str:
        """The acquisition mode: `IW`, `EW` or `SM`."""
        return self.name[:2] if self.is_tops else "SM"

    @property
    def beam(self) -> str:
        """The mode as product names give it: `IW`, `EW`, or `S1` to `S6`."""
        return self.name[:2]

    @property
    def is_tops(self) -> bool:
        return self.name.startswith(("IW", "EW"))

    @property
    def number(self) -> int:
        """The swath's position in its mode, counted from 1."""
        return int(self.name[2]) if self.is_tops else 1

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_M_S / self.radar_frequency_hz

    @property
    def last_range_time_s(self) -> float:
        return self.first_range_time_s + (self.samples - 1) * self.sample_interval_s

    @property
    def middle_range_time_s(self) -> float:
        return (self.first_range_time_s + self.last_range_time_s) / 2


@dataclass(frozen=True)
class OrbitReference:
    """A slice's position in the repeat cycle. A field is None if neither manifest nor annotation has it."""

    absolute_start: int
    absolute_stop: int
    relative_start: int | None
    relative_stop: int | None
    cycle: int | None = None
    phase: int | None = None


@dataclass(frozen=True, eq=False)
class Slice:
    """One SLC product, or a subset of its bursts.

    `swaths` has one entry for each swath, in swath order; some may have no bursts. If `name_is_guess` is set,
    the times in `name` may differ from those in ESA's name. `aux_ins` names the instrument file that the
    SLC was focused with, if its manifest is available.
    """

    name: str
    swaths: tuple[Swath, ...]
    polarisations: tuple[str, ...]
    orbit_reference: OrbitReference
    timeliness: str | None
    name_is_guess: bool = False
    aux_ins: str | None = None

    @property
    def span(self) -> TimeSpan:
        """The UTC times from the first line of any burst to the last."""
        spans = [burst.span for swath in self.swaths for burst in swath.bursts]
        return TimeSpan(min(span.start for span in spans), max(span.stop for span in spans))


@dataclass(frozen=True, eq=False)
class DataTake:
    """The slices, in time order, that make one ETAD product."""

    slices: tuple[Slice, ...]

    @property
    def first_swath(self) -> Swath:
        """The swath that supplies what all swaths share: mission, mode, data take ID and frequency."""
        return self.slices[0].swaths[0]

    @property
    def swaths(self) -> list[Swath]:
        """The swaths of all slices, slice by slice."""
        return [swath for piece in self.slices for swath in piece.swaths]

    @property
    def polarisations(self) -> tuple[str, ...]:
        """The channels, the co-polarised reference first."""
        return max((piece.polarisations for piece in self.slices), key=len)

    @property
    def span(self) -> TimeSpan:
        """The UTC times from the first line of any slice to the last."""
        return TimeSpan(self.slices[0].span.start, max(piece.span.stop for piece in self.slices))

    @property
    def tie_points(self) -> TiePoints:
        """The points of all geolocation grids."""
        return TiePoints.joined([swath.geolocation.points for swath in self.swaths])
