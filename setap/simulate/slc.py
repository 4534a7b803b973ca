"""SLC annotations and manifests, with the timing of real IW products."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from lxml import etree

from setap.geometry.ellipsoid import ecef_to_geodetic
from setap.geometry.orbit import OrbitArc, dot, fit_arc, norm
from setap.geometry.range_doppler import locate_at_height
from setap.io.xml import Element, XmlValue, add, add_all, serialised
from setap.model.arrays import Floats
from setap.model.constants import SPEED_OF_LIGHT_M_S
from setap.model.orbit import StateVectors
from setap.model.times import TimeSpan, after, compact, iso, seconds_since, utc
from setap.product.names import manifest_id
from setap.product.write.safe import cut
from setap.simulate.scenario import Scenario
from setap.simulate.world import World

FREQUENCY_HZ = 5_405_000_454.33435
SAMPLING_RATE_HZ = 64_345_238.12571428
LINE_INTERVAL_S = 2.0555563e-3
CYCLE_S = 1342 * LINE_INTERVAL_S
INVALID_LINES = 20
INVALID_SAMPLES = 300


class Beam(NamedTuple):
    """The timing of one swath.

    Attributes
    ----------
    delay_s
        From the start of a burst of IW1 to that of this swath.
    near_s
        The two-way range time of the first sample.
    samples, lines
        The size of a burst.
    rank
        How many pulses are sent before the echo of one returns.
    """

    delay_s: float
    near_s: float
    samples: int
    lines: int
    rank: int
    pulse_interval_s: float
    chirp_rate_hz_s: float
    steering_deg_s: float

    @property
    def range_time_s(self) -> Floats:
        """The two-way range times of 21 samples across the swath, in seconds."""
        return self.near_s + np.linspace(0, self.samples - 1, 21).round() / SAMPLING_RATE_HZ


BEAMS = {
    "IW1": Beam(
        delay_s=0.0,
        near_s=5.3344e-3,
        samples=21_400,
        lines=1497,
        rank=9,
        pulse_interval_s=5.8236744e-4,
        chirp_rate_hz_s=1.0782303e12,
        steering_deg_s=1.590368784,
    ),
    "IW2": Beam(
        delay_s=0.944,
        near_s=5.6446e-3,
        samples=25_200,
        lines=1509,
        rank=8,
        pulse_interval_s=6.8888213e-4,
        chirp_rate_hz_s=7.7928173e11,
        steering_deg_s=0.979863325,
    ),
    "IW3": Beam(
        delay_s=1.902,
        near_s=6.0156e-3,
        samples=24_400,
        lines=1515,
        rank=10,
        pulse_interval_s=5.9318399e-4,
        chirp_rate_hz_s=8.0145095e11,
        steering_deg_s=1.397440818,
    ),
}
# The middle of the middle swath, to which the SLC processor refers its bistatic correction.
MID_RANGE_TIME_S = BEAMS["IW2"].range_time_s[10]
_NAMESPACES = {
    "xfdu": "urn:ccsds:schema:xfdu:1",
    "safe": "http://www.esa.int/safe/sentinel-1.0",
    "s1sarl1": "http://www.esa.int/safe/sentinel-1.0/sentinel-1/sar/level-1",
}


def burst_spans(scenario: Scenario, slice_index: int, swath: str) -> list[TimeSpan]:
    """Return the times of the bursts of `swath` in the slice `slice_index` of `scenario`, counted from 0."""
    beam = BEAMS[swath]
    first = slice_index * scenario.bursts
    starts = (
        utc(iso(after(scenario.start, beam.delay_s + k * CYCLE_S)))
        for k in range(first, first + scenario.bursts)
    )
    return [TimeSpan(start, after(start, (beam.lines - 1) * LINE_INTERVAL_S)) for start in starts]


def write_slice(
    folder: Path, scenario: Scenario, slice_index: int, orbit: StateVectors, world: World
) -> Path:
    """Write the slice `slice_index` of `scenario` into `folder`, and return its annotation-only SAFE folder.

    Its name and times are those of all three swaths. Its tie points are seen from `orbit`, and are on the
    terrain of `world`.
    """
    span = TimeSpan(
        burst_spans(scenario, slice_index, "IW1")[0].start, burst_spans(scenario, slice_index, "IW3")[-1].stop
    )
    annotations = dict(_annotations(scenario, slice_index, orbit, world))
    manifest = _manifest(scenario, span)
    channels = f"{'SD'[len(scenario.polarisations) - 1]}{scenario.polarisations[0][0]}"
    stem = f"{scenario.mission}_IW_SLC__1S{channels}_{_identity(scenario, span)}_{manifest_id(manifest)}"
    safe = folder / f"{stem}.SAFE"
    (safe / "annotation").mkdir(parents=True)
    (safe / "manifest.safe").write_bytes(manifest)
    for name, content in annotations.items():
        (safe / "annotation" / name).write_bytes(content)
    return safe


def _identity(scenario: Scenario, span: TimeSpan) -> str:
    return (
        f"{compact(span.start)}_{compact(span.stop)}_{scenario.absolute_orbit:06}_{scenario.data_take_id:06X}"
    )


def _annotations(
    scenario: Scenario, slice_index: int, orbit: StateVectors, world: World
) -> Iterator[tuple[str, bytes]]:
    for swath in scenario.swaths:
        bursts = burst_spans(scenario, slice_index, swath)
        span = TimeSpan(bursts[0].start, bursts[-1].stop)
        for k, channel in enumerate(scenario.polarisations):
            # In a dual product the cross-polarised images are numbered first.
            number = int(swath[2]) + 3 * (len(scenario.polarisations) - 1 - k)
            root = etree.Element("product")
            header = {
                "missionId": scenario.mission,
                "productType": "SLC",
                "polarisation": channel,
                "mode": "IW",
            }
            node = add_all(
                add(root, "adsHeader"),
                {**header, "swath": swath, "startTime": span.start, "stopTime": span.stop},
            )
            add_all(
                node,
                {"absoluteOrbitNumber": scenario.absolute_orbit, "missionDataTakeId": scenario.data_take_id},
            )
            add(node, "imageNumber", f"{number:03}")
            general = add(root, "generalAnnotation")
            _general(general, scenario, BEAMS[swath], cut(orbit, span))
            _image(add(root, "imageAnnotation"), scenario, slice_index, BEAMS[swath], span)
            _bursts(root, general, BEAMS[swath], bursts, orbit, world)
            name = f"{scenario.mission}-{swath}-slc-{channel}-{_identity(scenario, span)}-{number:03}.xml"
            yield name.lower().replace("_", "-"), serialised(root)


def _general(parent: Element, scenario: Scenario, beam: Beam, vectors: StateVectors) -> None:
    direction = "Descending" if 90 < scenario.from_node_deg % 360 < 270 else "Ascending"
    information = add_all(
        add(parent, "productInformation"), {"pass": direction, "rangeSamplingRate": SAMPLING_RATE_HZ}
    )
    add_all(information, {"radarFrequency": FREQUENCY_HZ, "azimuthSteeringRate": beam.steering_deg_s})
    downlink = add(add(parent, "downlinkInformationList", count=1), "downlinkInformation/downlinkValues")
    add_all(
        downlink, {"txPulseRampRate": beam.chirp_rate_hz_s, "rank": beam.rank, "pri": beam.pulse_interval_s}
    )
    orbit_list = add(parent, "orbitList", count=len(vectors.times))
    for time, *state in zip(vectors.times, vectors.position_ecef_m, vectors.velocity_ecef_m_s, strict=True):
        node = add_all(add(orbit_list, "orbit"), {"time": time, "frame": "Earth Fixed"})
        for tag, vector in zip(("position", "velocity"), state, strict=True):
            add_all(add(node, tag), {axis: f"{value:.9e}" for axis, value in zip("xyz", vector, strict=True)})


def _image(parent: Element, scenario: Scenario, slice_index: int, beam: Beam, span: TimeSpan) -> None:
    node_time = after(scenario.start, -(scenario.from_node_deg % 360) / 360 * 5924.57)
    node = add_all(
        add(parent, "imageInformation"),
        {"productFirstLineUtcTime": span.start, "productLastLineUtcTime": span.stop},
    )
    add_all(node, {"ascendingNodeTime": node_time, "sliceNumber": slice_index + 1})
    slice_list = add(node, "sliceList", count=scenario.slices)
    for k in range(scenario.slices):
        add(slice_list, "slice/sliceNumber", k + 1)
    add_all(node, {"slantRangeTime": beam.near_s, "azimuthTimeInterval": LINE_INTERVAL_S})
    add_all(node, {"numberOfSamples": beam.samples, "numberOfLines": beam.lines * scenario.bursts})
    processing: dict[str, XmlValue] = {"bistaticDelayCorrectionApplied": True, "dcMethod": "Data Analysis"}
    add_all(add(parent, "processingInformation"), processing)


def _bursts(
    root: Element, general: Element, beam: Beam, bursts: list[TimeSpan], orbit: StateVectors, world: World
) -> None:
    rates = add(general, "azimuthFmRateList", count=len(bursts))
    centroids = add(root, "dopplerCentroid/dcEstimateList", count=len(bursts))
    timing = add_all(add(root, "swathTiming"), {"linesPerBurst": beam.lines, "samplesPerBurst": beam.samples})
    burst_list = add(timing, "burstList", count=len(bursts))
    points = add(root, "geolocationGrid/geolocationGridPointList", count=21 * (len(bursts) + 1))
    for k, span in enumerate(bursts):
        arc = fit_arc(orbit, span, span.start)
        node = add_all(
            add(burst_list, "burst"), {"azimuthTime": span.start, "sensingTime": after(span.start, 1.1)}
        )
        for tag, sample in (
            ("firstValidSample", INVALID_SAMPLES),
            ("lastValidSample", beam.samples - 1 - INVALID_SAMPLES),
        ):
            valid = [-1] * INVALID_LINES + [sample] * (beam.lines - 2 * INVALID_LINES) + [-1] * INVALID_LINES
            add(node, tag, " ".join(map(str, valid)), count=beam.lines)
        mean_height_m = _tie_points(points, beam, arc, span.start, k * beam.lines, world)
        origin: dict[str, XmlValue] = {"azimuthTime": span.middle, "t0": beam.near_s}
        rate = add_all(add(rates, "azimuthFmRate"), origin)
        _polynomial(rate, "azimuthFmRatePolynomial", _fm_rate_polynomial(beam, arc, mean_height_m))
        estimate = add_all(add(centroids, "dcEstimate"), origin)
        _polynomial(estimate, "geometryDcPolynomial", np.array([-35.0, -2e3, 5e5]))
        _polynomial(estimate, "dataDcPolynomial", np.array([25 * np.cos(k), -4e4, 6e7]))
        add_all(estimate, {"dataDcRmsError": 9.0, "dataDcRmsErrorAboveThreshold": False})
    _tie_points(points, beam, arc, bursts[-1].stop, len(bursts) * beam.lines - 1, world)


def _polynomial(parent: Element, tag: str, coefficients: Floats) -> None:
    add(parent, tag, " ".join(f"{value:.15e}" for value in coefficients), count=3)


def _fm_rate_polynomial(beam: Beam, arc: OrbitArc, ellipsoid_height_m: float) -> Floats:
    """The SLC processor focuses a whole burst for one height."""
    sensor = arc.states(arc.centre_s)
    to_sensor_m = sensor.position_ecef_m - locate_at_height(
        arc, arc.centre_s, beam.range_time_s, ellipsoid_height_m
    )
    speed_squared = sensor.speed_m_s**2 + dot(sensor.acceleration_ecef_m_s2, to_sensor_m)
    rate_hz_s = -2 * speed_squared * FREQUENCY_HZ / (SPEED_OF_LIGHT_M_S * norm(to_sensor_m))
    return np.polyfit(beam.range_time_s - beam.near_s, rate_hz_s, 2)[::-1]


def _tie_points(
    parent: Element, beam: Beam, arc: OrbitArc, time: np.datetime64, line: int, world: World
) -> float:
    """Add one line of tie points, and return their mean height."""
    time_s = seconds_since(time, arc.epoch) + (beam.range_time_s - MID_RANGE_TIME_S) / 2
    level = ecef_to_geodetic(locate_at_height(arc, time_s, beam.range_time_s, 0.0))
    height_m = world.terrain_m(level.latitude_deg, level.longitude_deg)
    ground = ecef_to_geodetic(locate_at_height(arc, time_s, beam.range_time_s, height_m))
    for j, range_time_s in enumerate(beam.range_time_s):
        node = add_all(
            add(parent, "geolocationGridPoint"),
            {"azimuthTime": after(arc.epoch, time_s[j]), "slantRangeTime": range_time_s},
        )
        add_all(node, {"line": line, "pixel": round((range_time_s - beam.near_s) * SAMPLING_RATE_HZ)})
        add_all(
            node,
            {"latitude": ground.latitude_deg[j], "longitude": ground.longitude_deg[j], "height": height_m[j]},
        )
    return float(height_m.mean())


def _manifest(scenario: Scenario, span: TimeSpan) -> bytes:
    root = etree.Element(f"{{{_NAMESPACES['xfdu']}}}XFDU", nsmap=_NAMESPACES)
    add(
        root, "informationPackageMap/xfdu:contentUnit", textInfo="Simulated Sentinel-1 IW Level-1 SLC product"
    )
    section = add(root, "metadataSection")

    def metadata(name: str, tag: str) -> Element:
        return add(add(section, "metadataObject", ID=name), f"metadataWrap/xmlData/{tag}")

    processing = metadata("processing", "safe:processing")
    add(processing, "safe:facility/safe:software", name="setap simulator")
    if scenario.aux_ins:
        add(processing, "safe:resource", name=f"{scenario.aux_ins}.SAFE", role="AUX_INS")
    period = metadata("acquisitionPeriod", "safe:acquisitionPeriod")
    add_all(period, {"safe:startTime": span.start, "safe:stopTime": span.stop})
    reference = metadata("measurementOrbitReference", "safe:orbitReference")
    for tag, number in (
        ("orbitNumber", scenario.absolute_orbit),
        ("relativeOrbitNumber", (scenario.absolute_orbit - 73) % 175 + 1),
    ):
        for end in "start", "stop":
            add(reference, f"safe:{tag}", number, type=end)
    add_all(reference, {"safe:cycleNumber": scenario.absolute_orbit // 175, "safe:phaseIdentifier": 1})
    information = metadata("generalProductInformation", "s1sarl1:standAloneProductInformation")
    add(information, "s1sarl1:missionDataTakeID", scenario.data_take_id)
    for channel in scenario.polarisations:
        add(information, "s1sarl1:transmitterReceiverPolarisation", channel)
    add(root, "dataObjectSection")
    return serialised(root)
