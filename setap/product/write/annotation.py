"""The annotation XML.

SNAP treats elements with a `unit` attribute differently from others, so no element may gain or lose one.
"""

from collections.abc import Sequence

import numpy as np
from lxml import etree

from setap._version import __version__
from setap.io.xml import Element, add, add_all, serialised
from setap.model.grid import BurstGrid, GridExtent
from setap.model.layers import FORMAT_VERSION, layers_of
from setap.model.provenance import InputRecord
from setap.model.slc import Slice
from setap.product.write.content import BurstSummary, ProductDescription, past_limits
from setap.settings.toml import flattened

_CORNERS = {
    "EarlyAzimuthNearRange": (0, 0),
    "EarlyAzimuthFarRange": (0, 1),
    "LateAzimuthNearRange": (1, 0),
    "LateAzimuthFarRange": (1, 1),
}


def add_components(parent: Element, product: ProductDescription) -> None:
    """Fill `productComponents` with the counts, and with each SLC product's swaths and bursts."""
    slices = product.take.slices
    add(parent, "numberOfInputProducts", len(slices))
    add(parent, "numberOfSwaths", len(product.swath_names))
    add(parent, "numberOfBursts", len(product.grids))
    product_list = add(parent, "inputProductList", count=len(slices))
    for slice_index, piece in enumerate(slices, 1):
        node = add(product_list, "inputProduct", pIndex=slice_index)
        add(node, "productID", f"{piece.name}.SAFE")
        add_all(node, {"startTime": piece.span.start, "stopTime": piece.span.stop})
        _add_swaths(node, piece, product)


def _add_swaths(parent: Element, piece: Slice, product: ProductDescription) -> None:
    """SNAP finds a swath by its position in the list, so absent swaths before the last get empty entries."""
    last = max((swath for swath in piece.swaths if swath.bursts), key=lambda swath: swath.number)
    swath_list = add(parent, "swathList", count=last.number)
    for number in range(1, last.number + 1):
        name = f"{last.mode}{number}" if last.is_tops else last.name
        node = add(swath_list, "swath", sIndex=number)
        add(node, "swathID", name)
        grids = [grid for grid in product.grids if grid.slice is piece and grid.swath.name == name]
        indices = add(node, "bIndexList", count=len(grids))
        for grid in grids:
            add(indices, "bIndex", grid.burst_index)


def annotation_xml(
    product: ProductDescription, bursts: Sequence[BurstSummary], inputs: Sequence[InputRecord]
) -> bytes:
    root = etree.Element("etadProduct")
    swath = product.take.first_swath
    span = product.extent.span
    lattice = product.extent.lattice
    header = {"missionId": swath.mission, "productType": "SLC", "mode": swath.mode}
    add_all(add(root, "etadHeader"), {**header, "startTime": span.start, "stopTime": span.stop})
    _temporal_coverage(add(root, "productCoverage"), product.extent)

    information = add_all(add(root, "productInformation"), {"carrierFrequency": swath.radar_frequency_hz})
    _grid_sampling(information, product.extent)
    ground = add(information, "gridGroundSampling")
    add(ground, "correctionGridRangeSampling", lattice.range_spacing_m, unit="m")
    add(ground, "correctionGridAzimuthSampling", lattice.azimuth_spacing_m, unit="m")
    # s1etad takes this ratio whatever is annotated. Each burst has its true speed.
    add(ground, "averageZeroDopplerVelocity", lattice.azimuth_spacing_m / lattice.azimuth_step_s, unit="m/s")

    add_components(add(root, "productComponents"), product)
    processing = add(root, "processingInformation")
    _processing(processing, product, inputs)
    if warnings := past_limits(product, bursts):
        warning_list = add(processing, "qualityWarningList", count=len(warnings))
        for layer, text in warnings.items():
            add(warning_list, "qualityWarning", text, layer=layer.variable)
    _statistics(add(root, "qualityAndStatistics"), bursts)
    burst_list = add(root, "etadBurstList", count=len(bursts))
    for burst in bursts:
        _burst(add(burst_list, "etadBurst"), product, burst)
    return serialised(root)


def _temporal_coverage(parent: Element, extent: GridExtent) -> None:
    coverage = add(parent, "temporalCoverage")
    add_all(coverage, {"azimuthTimeMin": extent.span.start, "azimuthTimeMax": extent.span.stop})
    range_time_s = extent.range_time_s
    add_all(coverage, {"rangeTimeMin": range_time_s[0], "rangeTimeMax": range_time_s[-1]}, unit="s")


def _grid_sampling(parent: Element, extent: GridExtent) -> None:
    steps_s = {"range": extent.lattice.range_step_s, "azimuth": extent.lattice.azimuth_step_s}
    add_all(add(parent, "gridSampling"), steps_s, unit="s")


def _processing(parent: Element, product: ProductDescription, inputs: Sequence[InputRecord]) -> None:
    # s1etad takes `processorVersion` for the version of the format.
    names = {"processorName": "setap", "processorVersion": FORMAT_VERSION, "softwareVersion": __version__}
    configuration = add(add_all(add(parent, "processor"), names), "setapConfigurationFile")
    switches = {
        layer.correction.switch: product.is_computed(layer)
        for layer in product.layers
        if layer.correction.switch
    }
    add_all(add(configuration, "processorSettings"), switches)
    settings = dict(flattened(product.settings))
    setting_list = add(configuration, "settingList", count=len(settings))
    for name, literal in settings.items():
        add(setting_list, "setting", literal, name=name)

    auxiliary = add(parent, "auxInputData")
    _calibration(add(auxiliary, "auxSetap"), product)
    input_list = add(auxiliary, "inputFileList", count=len(inputs))
    for record in inputs:
        node = add(input_list, "inputFile", role=record.role.value)
        add_all(node, {"name": record.name, "size": record.size_bytes, "sha256": record.sha256})
        add_all(node, {"quality": record.quality, "provisional": record.provisional})


def _calibration(parent: Element, product: ProductDescription) -> None:
    calibration = product.calibration
    add(parent, "source", calibration.source)
    constants_s = {
        "rangeCalibration": calibration.reference.range_s,
        "azimuthCalibration": calibration.reference.azimuth_s,
    }
    add_all(add(parent, "instrumentTimingCalibrationReference"), constants_s, unit="s")
    # Without an entry for each swath, SNAP and ALUs silently take a calibration of zero.
    channels = [(swath, channel) for swath in product.swath_names for channel in product.take.polarisations]
    offset_list = add(parent, "instrumentTimingCalibrationOffsetList", count=len(channels))
    for swath, channel in channels:
        node = add_all(
            add(offset_list, "instrumentTimingCalibrationOffset"), {"swath": swath, "polarisation": channel}
        )
        range_s, azimuth_s = calibration.offset(swath, channel)
        add_all(node, {"rangeOffset": range_s, "azimuthOffset": azimuth_s})


def _statistics(parent: Element, bursts: Sequence[BurstSummary]) -> None:
    nodes = [np.prod(burst.grid.shape) for burst in bursts]
    for correction in dict.fromkeys(layer.correction for layer in bursts[0].statistics):
        correction_node = add(parent, correction.statistics_tag)
        for layer in layers_of(correction):
            stored = np.array([burst.statistics[layer] for burst in bursts])
            metric = stored * [[layer.metres_per_second(burst.ground_speed_m_s)] for burst in bursts]
            node = add(correction_node, layer.axis)
            for unit, table in (layer.unit, stored), (layer.metric_unit, metric):
                least, means, greatest = table.T
                mean = means @ nodes / sum(nodes)
                add_all(node, {"min": least.min(), "mean": mean, "max": greatest.max()}, unit=unit)


def _burst(parent: Element, product: ProductDescription, burst: BurstSummary) -> None:
    grid = burst.grid
    data = add(
        parent, "burstData", bIndex=grid.burst_index, pIndex=grid.slice_index, sIndex=grid.swath.number
    )
    add_all(data, {"productID": f"{grid.slice.name}.SAFE", "swathID": grid.swath.name})
    if burst_id := burst.burst_id:
        source = "SLC" if burst_id.annotated else "setap"
        add(data, "burstId", burst_id.relative, absolute=burst_id.absolute, source=source)

    coverage = add(parent, "burstCoverage")
    _temporal_coverage(coverage, grid)
    spatial = add(coverage, "spatialCoverage")
    corners = burst.corners
    for name, at in _CORNERS.items():
        corner = add(spatial, "coordinates", corner=name)
        add_all(
            corner,
            {"latitude": corners.latitude_deg[at], "longitude": corners.longitude_deg[at]},
            unit="degree",
        )
        add(corner, "height", corners.ellipsoid_height_m[at], unit="m")
    least_deg, greatest_deg = burst.incidence_deg
    add_all(add(coverage, "incidenceAngleRange"), {"iMin": least_deg, "iMax": greatest_deg}, unit="degree")

    information = add(parent, "gridInformation")
    azimuth_s, range_s = product.extent.offsets_s(grid)
    add_all(information, {"gridStartAzimuthTime": azimuth_s, "gridStartRangeTime": range_s}, unit="s")
    add_all(
        add(information, "gridDimensions"), {"azimuthExtent": grid.shape[0], "rangeExtent": grid.shape[1]}
    )
    _grid_sampling(information, grid)
    near_m, far_m = burst.range_spacing_m
    along_m = burst.ground_speed_m_s * grid.lattice.azimuth_step_s
    ground = add(information, "gridGroundSampling")
    add_all(ground, {"nearRange": near_m, "farRange": far_m, "azimuth": along_m}, unit="m")
    add(ground, "averageZeroDopplerVelocity", burst.ground_speed_m_s, unit="m/s")
    _channels(add(information, "polarisationChannels"), product, grid)
    _statistics(add(parent, "burstStatistics"), [burst])


def _channels(parent: Element, product: ProductDescription, grid: BurstGrid) -> None:
    offsets = product.channel_offsets(grid)
    add(parent, "numberOfPolarisationChannels", len(offsets))
    for channel, (range_s, azimuth_s) in offsets.items():
        node = add(parent, "relativePolarisationOffsets")
        add_all(
            node, {"polarisation": channel, "referencePolarisation": channel == product.take.polarisations[0]}
        )
        add_all(node, {"rangeOffset": range_s, "azimuthOffset": azimuth_s}, unit="s")
