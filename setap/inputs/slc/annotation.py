"""The reader of an SLC's product annotation XML."""

import dataclasses
import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from setap.geometry.orbit import norm
from setap.io.input_file import InputFile
from setap.io.xml import Node, parse_xml
from setap.model.arrays import Floats
from setap.model.orbit import StateVectors
from setap.model.places import TiePoints
from setap.model.slc import Burst, BurstId, DopplerEstimate, GeolocationGrid, RangePolynomial, Swath
from setap.model.times import SECOND, TimeSpan, after, iso, seconds_since, utc

_LONGEST_SWATH_S = 3600.0
# The tie points of one row are milliseconds apart, and bursts at least 2.7 s.
_SAME_ROW_S = 1.0
_FROM_DATA = "Data Analysis"


def stamp(text: str) -> np.datetime64:
    """Parse a UTC time. A leap second is read as the first second of the next day."""
    if "T23:59:60" in text:
        return utc(text.replace("T23:59:60", "T23:59:59")) + SECOND
    return utc(text)


def leap_date(span: TimeSpan) -> np.datetime64 | None:
    """Return the midnight within `span` that a leap second could precede, if there is one."""
    month = span.stop.astype("datetime64[M]")
    midnight = np.datetime64(month, "ns")
    is_january_or_july = month.astype(np.int64) % 6 == 0
    return midnight if is_january_or_july and span.start <= midnight else None


def without_leap(vectors: StateVectors, image: TimeSpan, file: InputFile) -> StateVectors:
    """Move the UTC `vectors` beyond a leap second into the time scale of the `image`.

    An orbit fit needs uniform time. The leap shows as a step in which the satellite flew one second longer
    than the time stamps say. An image that itself spans the leap second is refused, since its lines have no
    common time scale.
    """
    if len(vectors.times) < 2 or (midnight := leap_date(vectors.span.widened(1.0))) is None:
        return vectors
    speed_m_s = norm(vectors.velocity_ecef_m_s.clip(-1e5, 1e5)).clip(min=1.0)
    flown_s = norm(np.diff(vectors.position_ecef_m.clip(-1e9, 1e9), axis=0)) / speed_m_s[1:]
    is_leap = np.abs(flown_s - np.diff(vectors.times) / SECOND - 1) < 0.05
    is_leap &= (vectors.times[:-1] < midnight + SECOND) & (vectors.times[1:] >= midnight)
    if not is_leap.any():
        return vectors
    if image.start < midnight < image.stop:
        raise file.refusal(
            f"spans the leap second before {iso(midnight)[:10]}, so its lines have no common time scale",
            "use only bursts from before or after the leap second",
        )
    times = vectors.times.copy()
    first_after = int(is_leap.argmax()) + 1
    if image.start < midnight:
        times[first_after:] += SECOND
    else:
        times[:first_after] -= SECOND
    return dataclasses.replace(vectors, times=times)


def read_swath(file: InputFile) -> Swath:
    return swath_of(parse_xml(file))


def swath_of(root: Node) -> Swath:
    """Read an annotation from its root element, or from the element that wraps it in ASF's burst XML.

    Only IW, EW and stripmap SLCs with physically possible values are accepted.
    """
    file = root.file
    name = root.text("adsHeader/swath")
    polarisation = root.text("adsHeader/polarisation")
    mission = root.text("adsHeader/missionId")
    product_type = root.text("adsHeader/productType")
    if product_type != "SLC":
        raise file.refusal(
            f"belongs to a {product_type} product, which has no bursts", "use the SLC of the same data take"
        )
    if root.text("adsHeader/mode") == "WV":
        raise file.refusal(
            "belongs to a wave-mode product, for which ETAD is not defined", "use an IW, EW or stripmap SLC"
        )
    if not re.fullmatch(r"S1[A-Z] (IW[1-3]|EW[1-5]|S[1-6]) [HV]{2}", f"{mission} {name} {polarisation}"):
        raise file.refusal(
            f"has an unsupported mission, swath or polarisation: {mission} {name} {polarisation}",
            "use a Sentinel-1 IW, EW or stripmap SLC",
        )
    if root.optional("imageAnnotation/processingInformation/bistaticDelayCorrectionApplied") == "false":
        raise file.refusal(
            "was processed without the bulk bistatic correction that ETAD requires", "use ESA's original SLC"
        )

    product = "generalAnnotation/productInformation"
    image = "imageAnnotation/imageInformation"
    downlink = "generalAnnotation/downlinkInformationList/downlinkInformation/downlinkValues"
    is_tops = name.startswith(("IW", "EW"))
    lines = _within(root, "swathTiming/linesPerBurst" if is_tops else f"{image}/numberOfLines", 2, 1e6)
    line_interval_s = _within(root, f"{image}/azimuthTimeInterval", 1e-4, 1e-2)
    span = TimeSpan(root.time("adsHeader/startTime"), root.time("adsHeader/stopTime"))
    total_slices = root.all(f"{image}/sliceList/slice")
    bursts = _bursts(root, is_tops, (int(lines) - 1) * line_interval_s, span)
    geolocation = _geolocation(root, bursts, int(lines))
    samples_path = "swathTiming/samplesPerBurst" if is_tops else f"{image}/numberOfSamples"
    return Swath(
        mission=mission,
        name=name,
        polarisation=polarisation,
        data_take_id=int(_within(root, "adsHeader/missionDataTakeId", 0, 0xFFFFFF)),
        absolute_orbit=int(_within(root, "adsHeader/absoluteOrbitNumber", 1, 999_999)),
        image_number=root.integer("adsHeader/imageNumber"),
        slice_number=root.integer(f"{image}/sliceNumber"),
        total_slices=len(total_slices),
        orbit_pass=root.text(f"{product}/pass").upper(),
        ascending_node_time=root.time(f"{image}/ascendingNodeTime"),
        span=span,
        radar_frequency_hz=_within(root, f"{product}/radarFrequency", 5.3e9, 5.5e9),
        first_range_time_s=_within(root, f"{image}/slantRangeTime", 4.7e-3, 7.5e-3),
        sample_interval_s=1 / _within(root, f"{product}/rangeSamplingRate", 1e7, 2e8),
        samples=int(_within(root, samples_path, 2, 4e4)),
        line_interval_s=line_interval_s,
        lines_per_burst=int(lines),
        rank=int(_within(root, f"{downlink}/rank", 1, 30)),
        pulse_interval_s=_within(root, f"{downlink}/pri", 2e-4, 2e-3),
        chirp_rate_hz_s=_within(root, f"{downlink}/txPulseRampRate", 1e10, 1e13),
        steering_rate_rad_s=math.radians(_within(root, f"{product}/azimuthSteeringRate", -5, 5)),
        bursts=_indexed(bursts, geolocation),
        orbit=without_leap(_orbit(root), span, file),
        geolocation=geolocation,
    )


def _within(root: Node, path: str, low: float, high: float) -> float:
    if not low <= (value := root.number(path)) <= high:
        raise root.file.refusal(f"has {path} = {value:g}, outside the valid range {low:g} to {high:g}")
    return value


def _bursts(root: Node, is_tops: bool, duration_s: float, swath_span: TimeSpan) -> tuple[Burst, ...]:
    starts: list[tuple[np.datetime64, np.datetime64, BurstId | None]] = []
    if is_tops:
        for node in root.all("swathTiming/burstList/burst"):
            starts.append((node.time("azimuthTime"), node.time("sensingTime"), _burst_id(node)))
    else:
        first_line = root.time("imageAnnotation/imageInformation/productFirstLineUtcTime")
        starts.append((first_line, first_line, None))
    if not starts:
        return ()

    fm_rates = [
        _polynomial(node, "azimuthFmRatePolynomial")
        for node in root.all("generalAnnotation/azimuthFmRateList/*")
    ]
    method = root.optional("imageAnnotation/processingInformation/dcMethod") or _FROM_DATA
    centroids = [_doppler_estimate(node, method) for node in root.all("dopplerCentroid/dcEstimateList/*")]
    if not fm_rates or not centroids:
        raise root.file.refusal(f"has an empty list of {'Doppler centroids' if fm_rates else 'FM rates'}")
    if not all(-4000 < rate.coefficients[0] < -1000 for rate in fm_rates):
        raise root.file.refusal("has an azimuth FM rate outside the valid range -4000 to -1000 Hz/s")
    bursts: list[Burst] = []
    for start, sensing_time, burst_id in starts:
        span = TimeSpan(start, after(start, duration_s))
        in_order = not bursts or bursts[-1].span.start < start
        is_inside = swath_span.duration_s < _LONGEST_SWATH_S and swath_span.widened(10).covers(span)
        if not (in_order and is_inside):
            raise root.file.refusal(
                f"has a burst at {start} that is out of order or outside the product's time span"
            )
        fm_rate = fm_rates[_nearest(fm_rates, span)]
        centroid = centroids[_nearest([one.from_data_hz for one in centroids], span)]
        bursts.append(Burst(span, sensing_time, fm_rate, centroid, burst_id))
    return tuple(bursts)


def _indexed(bursts: Sequence[Burst], geolocation: GeolocationGrid) -> tuple[Burst, ...]:
    """Give each burst its position in the original SLC.

    An SLC has a row of tie points at the start of each burst. A subset that keeps the whole geolocation grid
    therefore shows how many bursts preceded its first.
    """
    if not bursts:
        return ()
    times_s = np.sort(seconds_since(geolocation.azimuth_time, bursts[0].span.start))
    earlier_s = times_s[times_s < -_SAME_ROW_S]
    dropped = np.count_nonzero(np.diff(earlier_s, prepend=-np.inf) > _SAME_ROW_S)
    return tuple(replace(burst, index_in_slc=index) for index, burst in enumerate(bursts, int(dropped)))


def _burst_id(burst: Node) -> BurstId | None:
    node = burst.find("burstId")
    absolute = "" if node is None else node.element.get("absolute", "")
    if not (absolute.isascii() and absolute.isdigit()):
        return None
    return BurstId(int(_within(burst, "burstId", 0, 1e6)), int(absolute[:18]), annotated=True)


def _polynomial(node: Node, tag: str) -> RangePolynomial:
    # IPF 2.36 has one element for each coefficient.
    separate = node.find(tag) is None and node.find("c0") is not None
    coefficients = [node.number(f"c{k}") for k in range(3)] if separate else node.numbers(tag).tolist()
    return RangePolynomial(node.time("azimuthTime"), _within(node, "t0", 0, 1e-2), tuple(coefficients))


def _doppler_estimate(node: Node, method: str) -> DopplerEstimate:
    is_rejected = method != _FROM_DATA or node.optional("dataDcRmsErrorAboveThreshold") in ("true", "1")
    from_data_hz = _polynomial(node, "dataDcPolynomial")
    if not is_rejected and node.find("dataDcRmsError") is None:
        # A trimmed annotation whose estimate is not flagged never needs the geometry polynomial.
        return DopplerEstimate(from_data_hz, from_data_hz, rms_error_hz=0.0, is_rejected=False)
    return DopplerEstimate(
        from_data_hz=from_data_hz,
        from_geometry_hz=_polynomial(node, "geometryDcPolynomial"),
        rms_error_hz=node.number("dataDcRmsError"),
        is_rejected=is_rejected,
    )


def _nearest(polynomials: Sequence[RangePolynomial], span: TimeSpan) -> int:
    """Return the index of the polynomial nearest mid-burst, since focusing did not interpolate them."""
    times = np.array([polynomial.azimuth_time for polynomial in polynomials])
    return int(np.abs(seconds_since(times, span.middle)).argmin())


def _orbit(root: Node) -> StateVectors:
    path = "generalAnnotation/orbitList/orbit"
    # A product assembled from several slices may list a vector twice.
    by_time = {node.value("time", stamp): index for index, node in enumerate(root.all(path))}
    times = np.array(sorted(by_time), dtype="datetime64[ns]")
    rows = [by_time[time] for time in times]

    def vectors(kind: str) -> Floats:
        return np.stack([root.column(path, f"{kind}/{axis}")[rows] for axis in "xyz"], axis=-1)

    position_m = vectors("position")
    velocity_m_s = vectors("velocity")
    orbit = root.integer("adsHeader/absoluteOrbitNumber")
    return StateVectors.plain("annotation", times, position_m, velocity_m_s, orbit)


def _geolocation(root: Node, bursts: Sequence[Burst], lines_per_burst: int) -> GeolocationGrid:
    path = "geolocationGrid/geolocationGridPointList/geolocationGridPoint"
    tags = "slantRangeTime", "line", "latitude", "longitude", "height"
    range_time_s, line, *position = (root.column(path, tag) for tag in tags)
    times = np.array([point.time("azimuthTime") for point in root.all(path)], dtype="datetime64[ns]")
    lag_s = np.full(len(times), np.nan)
    for index, burst in enumerate(bursts):
        on_line = line == index * lines_per_burst
        lag_s[on_line] = seconds_since(times[on_line], burst.span.start)
    return GeolocationGrid(
        azimuth_time=times,
        range_time_s=range_time_s,
        line=line.clip(-1, 1e9).astype(np.int64),
        points=TiePoints(*position),
        lag_s=lag_s,
    )
