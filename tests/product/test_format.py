"""The product as other readers take it."""

import binascii
import hashlib
import io
import re
import zipfile

import netCDF4
import numpy as np
import pytest
import rasterio
import s1etad
import shapely
import xarray
from lxml import etree
from PIL import Image

import setap
from setap.simulate.scenario import Scenario
from setap.simulate.take import write_take
from tests.support import physics
from tests.support.helpers import C, annotation, arrays, coarse, only
from tests.support.shared import needs_shared

# `@unit` marks a leaf that must have one. SNAP takes any other leaf for a plain value, so it must have none.
SNAP_PRODUCT_PATHS = """
etadHeader/missionId etadHeader/mode etadHeader/productType etadHeader/startTime etadHeader/stopTime
productCoverage/temporalCoverage/azimuthTimeMin productCoverage/temporalCoverage/azimuthTimeMax
productCoverage/temporalCoverage/rangeTimeMin@s productCoverage/temporalCoverage/rangeTimeMax@s
productInformation/carrierFrequency productComponents/numberOfInputProducts productComponents/numberOfSwaths
productComponents/numberOfBursts productComponents/inputProductList/inputProduct/productID
productComponents/inputProductList/inputProduct/startTime
productComponents/inputProductList/inputProduct/stopTime
productComponents/inputProductList/inputProduct/swathList/swath/swathID
productComponents/inputProductList/inputProduct/swathList/swath/bIndexList/bIndex
processingInformation/auxInputData/auxSetap/instrumentTimingCalibrationReference/rangeCalibration@s
processingInformation/auxInputData/auxSetap/instrumentTimingCalibrationReference/azimuthCalibration@s
.//instrumentTimingCalibrationOffsetList/instrumentTimingCalibrationOffset/swath
.//instrumentTimingCalibrationOffsetList/instrumentTimingCalibrationOffset/polarisation
.//instrumentTimingCalibrationOffsetList/instrumentTimingCalibrationOffset/rangeOffset
.//instrumentTimingCalibrationOffsetList/instrumentTimingCalibrationOffset/azimuthOffset
"""
SNAP_BURST_PATHS = """
burstData/productID burstData/swathID burstCoverage/temporalCoverage/azimuthTimeMin
burstCoverage/temporalCoverage/azimuthTimeMax burstCoverage/temporalCoverage/rangeTimeMin@s
burstCoverage/temporalCoverage/rangeTimeMax@s burstCoverage/spatialCoverage/coordinates/latitude@degree
burstCoverage/spatialCoverage/coordinates/longitude@degree burstCoverage/spatialCoverage/coordinates/height@m
burstCoverage/incidenceAngleRange/iMin@degree burstCoverage/incidenceAngleRange/iMax@degree
gridInformation/gridStartAzimuthTime@s gridInformation/gridStartRangeTime@s
gridInformation/gridDimensions/azimuthExtent gridInformation/gridDimensions/rangeExtent
gridInformation/gridSampling/range@s gridInformation/gridSampling/azimuth@s
gridInformation/gridGroundSampling/averageZeroDopplerVelocity@m/s
"""
MANIFEST_PATHS = {
    "processing": "processing[@name][@start][@stop]/facility[@name][@organisation][@site]"
    "/software[@name][@version]",
    "platform": (
        "platform/nssdcIdentifier "
        "platform/number "
        "platform/instrument/familyName[@abbreviation] "
        "platform/instrument/extension/instrumentMode/swath "
    ),
    "measurementOrbitReference": (
        "orbitReference/orbitNumber[@type='stop'] "
        "orbitReference/relativeOrbitNumber[@type='start'] "
        "orbitReference/cycleNumber "
        "orbitReference/phaseIdentifier "
        "orbitReference/extension/orbitProperties/pass "
        "orbitReference/extension/orbitProperties/ascendingNodeTime "
    ),
    "acquisitionPeriod": "acquisitionPeriod/startTime acquisitionPeriod/extension/timeANX/stopTimeANX",
    "generalProductInformation": (
        "*/instrumentConfigurationID "
        "*/missionDataTakeID "
        "*/transmitterReceiverPolarisation "
        "*/productClass "
        "*/productType "
        "*/productTimelinessCategory "
        "*/sliceNumber "
        "*/totalSlices "
    ),
    "measurementFrameSet": "frameSet/frame/footPrint/coordinates",
}


@pytest.fixture(scope="module")
def two_slices(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two-slices")
    take = write_take(
        folder / "take", Scenario(slices=2, bursts=2, polarisations=("VV", "VH"), dem_samples_per_degree=120)
    )
    settings = coarse(calibration={"offsets_s": {"IW1/VV": (1e-10, 2e-6), "IW1/VH": (4e-10, 7e-6)}})
    return take, setap.process(take.folder, folder, config=settings)[0]


def test_the_name_and_tree_are_esa_s(take, product):
    stem = "S1A_IW_ETA__AXDV_" + take.slcs[0].name[17:62]
    manifest = (product / "manifest.safe").read_bytes()
    assert product.name == f"{stem}_{binascii.crc_hqx(manifest, 0xFFFF):04X}.SAFE"
    assert list(product.parent.iterdir()) == [product]
    files = sorted(str(path.relative_to(product)) for path in product.rglob("*.*"))
    orbit = files.pop(1)
    assert re.fullmatch(
        r"annotation/S1A_OPER_AUX_POEORB_ETAD_\d{8}T\d{6}_V20190615T053810_20190615T054150\.EOF", orbit
    )
    preview = "preview/s1a-iw-eta-dv-20190615t054000-20190615t054007-027688-00d0d0-000.kmz"
    assert files == [
        f"annotation/{stem}.xml",
        "manifest.safe",
        f"measurement/{stem}.nc",
        preview,
        "support/etadProduct.xsd",
    ]


def test_the_manifest_has_what_readers_query_and_names_setap_as_the_maker(product):
    root = etree.parse(product / "manifest.safe").getroot()
    assert "not by ESA" in root.find("informationPackageMap/{urn:ccsds:schema:xfdu:1}contentUnit").get(
        "textInfo"
    )
    for name, paths in MANIFEST_PATHS.items():
        data = root.find(f"metadataSection/metadataObject[@ID='{name}']/metadataWrap/xmlData")
        for path in paths.split():
            assert data.find("/".join(f"{{*}}{step}" for step in path.split("/"))) is not None, path
    assert dict(root.find(".//{*}software").attrib) == {"name": "setap", "version": setap.__version__}
    assert root.findtext(".//{*}platform/{*}familyName") == "SENTINEL-1"
    assert {node.get("role") for node in root.iterfind(".//{*}resource")} == {
        "Level-1 SLC Annotation Product",
        "AUX_ITC",
        "AUX_TEC",
        "AUX_TRO",
        "AUX_POE",
    }
    assert root.findtext(".//{*}acquisitionPeriod/{*}startTime") == annotation(product).findtext(
        ".//azimuthTimeMin"
    )
    outline = np.array([pair.split(",") for pair in root.findtext(".//{*}coordinates").split(" ")], float)
    found = arrays(product)
    assert outline[0] == pytest.approx(
        [found[f"IW1/Burst0001/{name}"][0, 0] for name in ("lats", "lons")], abs=0.03
    )
    assert outline[2] == pytest.approx(
        [found[f"IW3/Burst0006/{name}"][-1, -1] for name in ("lats", "lons")], abs=0.03
    )
    objects = {
        node.get("ID"): node.find("byteStream") for node in root.iterfind("dataObjectSection/dataObject")
    }
    assert objects.keys() >= {"etadAnnotation", "etadOrbit", "etadNetCDF", "etadProductPreview"}
    for stream in objects.values():
        content = (product / stream.find("fileLocation").get("href")).read_bytes()
        assert (int(stream.get("size")), stream.findtext("checksum")) == (
            len(content),
            hashlib.md5(content).hexdigest(),
        )


def test_the_annotation_validates_and_the_schema_can_fail(two_slices):
    product = two_slices[1]
    schema, root = etree.XMLSchema(file=str(product / "support/etadProduct.xsd")), annotation(product)
    schema.assertValid(root)
    del root.find(".//gridStartRangeTime").attrib["unit"]
    assert not schema.validate(root)


def test_every_path_that_snap_needs_is_there_with_or_without_its_unit(two_slices):
    root = annotation(two_slices[1])
    bursts = root.findall("etadBurstList/etadBurst")
    for parent, paths in (root, SNAP_PRODUCT_PATHS), *((burst, SNAP_BURST_PATHS) for burst in bursts):
        for path, _, unit in (entry.partition("@") for entry in paths.split()):
            assert parent.findall(path), path
            for leaf in parent.findall(path):
                assert leaf.text.strip()
                assert dict(leaf.attrib) == ({"unit": unit} if unit else {}), path
    for counted in root.iterfind(".//*[@count]"):
        assert int(counted.get("count")) == len(counted)
    assert (
        len(root.findall(".//correctionGridRangeSampling"))
        == len(root.findall(".//correctionGridAzimuthSampling"))
        == 1
    )
    assert {node.findtext("swath") for node in root.iterfind(".//instrumentTimingCalibrationOffset")} == {
        "IW1",
        "IW2",
        "IW3",
    }


def test_indices_count_as_snap_expects(two_slices):
    take, product = two_slices
    root = annotation(product)
    assert root.xpath("//inputProduct/productID/text()") == [slc.name for slc in take.slcs]
    assert root.xpath("//inputProduct/@pIndex") == ["1", "2"]
    assert root.xpath("//inputProduct[2]//swath/@sIndex") == ["1", "2", "3"]
    assert root.xpath("//inputProduct[2]//swath[2]//bIndex/text()") == ["8", "11"]
    assert root.xpath("//burstData/@bIndex") == [str(k) for k in range(1, 13)]
    assert len(set(root.xpath("//burstId/text()")[:3])) == 1
    found, burst = arrays(product), root.find("etadBurstList")[7]
    for corner, at in zip(
        burst.iterfind(".//coordinates"), [(0, 0), (0, -1), (-1, 0), (-1, -1)], strict=True
    ):
        assert (
            corner.get("corner") == f"{'Late' if at[0] else 'Early'}Azimuth{'Far' if at[1] else 'Near'}Range"
        )
        assert [float(leaf.text) for leaf in corner] == [
            found[f"IW2/Burst0008/{name}"][at] for name in ("lats", "lons", "height")
        ]


def test_the_annotation_records_all_settings_and_every_input_with_its_checksum(take, product):
    root = annotation(product)
    recorded = {node.findtext("name"): node.findtext("sha256") for node in root.iterfind(".//inputFile")}
    on_disk = {
        path.name: hashlib.sha256(path.read_bytes()).hexdigest()
        for path in take.folder.rglob("*")
        if path.is_file()
    }
    assert recorded.items() <= on_disk.items()
    assert set(root.xpath("//inputFile/@role")) == {"slc", "orbit", "weather", "ionex", "dem", "geoid"}
    settings = {node.get("name"): node.text for node in root.iterfind(".//setting")}
    assert (settings["ionosphere.scale"], settings["troposphere.method"]) == ("0.9", '"fan"')


def test_burst_metadata_is_close_to_that_of_esa_at_this_latitude(product):
    """ESA's product at 44°N: IW2 has 36.1° to 42.0°, 206.7 m to 182.2 m, and 6768 m/s."""
    burst = annotation(product).find("etadBurstList")[1]
    found = [
        float(burst.findtext(f".//{tag}"))
        for tag in ("iMin", "iMax", "nearRange", "farRange", "averageZeroDopplerVelocity")
    ]
    assert found == pytest.approx([36.1, 42.0, 206.7, 182.2, 6768.4], rel=0.02)
    mean_m = float(burst.findtext("burstStatistics/troposphericCorrection/range/mean[@unit='m']"))
    assert mean_m == pytest.approx(arrays(product)["IW2/Burst0002/troposphericCorrectionRg"].mean() * C / 2)


def use_with_s1etad(product):
    etad, found = s1etad.Sentinel1Etad(product), arrays(product)
    assert len(etad.processing_setting()) == 8
    assert len(etad.burst_catalogue) == sum(name.endswith("/lats") for name in found)
    assert etad.vg == pytest.approx(6820)
    row = etad.burst_catalogue.iloc[-1]
    margin = np.timedelta64(250, "ms")
    query = etad.query_burst(
        first_time=row.azimuthTimeMin - margin,
        last_time=row.azimuthTimeMax + margin,
        swath=row.swathID,
        product_name=row.productID,
    )
    (burst,) = etad.iter_bursts(query)
    prefix = f"{row.swathID}/Burst{row.bIndex:04}/"
    for kind in s1etad.ECorrectionType:
        layers, statistics = burst.get_correction(kind), etad.get_statistics(kind, meter=True)
        for key, suffix in ("x", "Rg"), ("y", "Az"):
            if key in layers:
                assert any(
                    np.array_equal(layers[key], v)
                    for n, v in found.items()
                    if n.startswith(prefix) and n.endswith(suffix)
                )
                values = np.concatenate(
                    [b.get_correction(kind, meter=True)[key].ravel() for b in etad.iter_bursts()]
                )
                assert statistics[key] == pytest.approx((values.min(), values.mean(), values.max()), abs=1e-9)
    merged = etad.merge_correction("sum")
    top, left = (
        round(found[prefix + axis][-1] / step)
        for axis, step in (("azimuth", etad.grid_sampling["y"]), ("range", etad.grid_sampling["x"]))
    )
    assert merged["x"][top - 1, left - 1] == found[prefix + "sumOfCorrectionsRg"][-2, -2]

    centre = (
        found[prefix + name][tuple(np.array(found[prefix + name].shape) // 2)] for name in ("lons", "lats")
    )
    assert etad.get_footprint(merge=True).contains(shapely.Point(*centre))
    return etad


def test_s1etad_uses_all_of_it(two_slices):
    etad = use_with_s1etad(two_slices[1])
    assert etad.s1_product_list() == [slc.name for slc in two_slices[0].slcs]
    iw1, iw2 = etad["IW1"][1], etad["IW2"][2]
    assert iw2.get_timing_calibration_constants() == {"x": 7.4103e-10, "y": 6.3522e-06, "units": "s"}
    assert iw1.get_timing_calibration_constants()["x"] == pytest.approx(8.4103e-10, rel=1e-9)
    assert iw1.reference_polarization == "VV"
    assert iw1.get_polarimetric_channel_offset("VV") == {"x": 0, "y": 0, "units": "s"}
    assert [iw1.get_polarimetric_channel_offset("VH")[key] for key in "xy"] == pytest.approx(
        [3e-10, 5e-6], rel=1e-9
    )


@needs_shared
@pytest.mark.parametrize("name", ["atlas", "comoros-sm", "greenland-ew"])
def test_s1etad_uses_products_of_real_takes(case, case_product, name, tmp_path):
    # Other tests share the full-size products of IW and stripmap, but none needs the large one of EW.
    if name == "greenland-ew":
        folder, orbit = case(name)
        (product,) = setap.process(folder, tmp_path, orbit=orbit, config=coarse())
    else:
        product = case_product(name)
    use_with_s1etad(product)
    etree.XMLSchema(file=str(product / "support/etadProduct.xsd")).assertValid(annotation(product))


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_the_netcdf_file_reads_alike_through_netcdf_h5netcdf_and_gdal(product):
    path, expected = only(product, "measurement/*.nc"), arrays(product)["IW2/Burst0005/sumOfCorrectionsRg"]
    with netCDF4.Dataset(path) as root:
        assert (root.data_model, list(root.groups), list(root["IW2"].groups)) == (
            "NETCDF4",
            ["IW1", "IW2", "IW3"],
            ["Burst0002", "Burst0005"],
        )
        burst = root["IW2/Burst0005"]
        assert (len(burst.variables), list(burst.dimensions)) == (17, ["azimuthExtent", "rangeExtent"])
        assert burst.referencePolarisation == burst.referencePolarization == "VV"
        for variable in burst.variables.values():
            assert (variable.dtype, bool(variable.units), bool(variable.long_name)) == ("f8", True, True)
            assert {name for name, on in variable.filters().items() if on} <= {"zlib", "shuffle", "complevel"}
        assert burst["lats"].dimensions == ("azimuthExtent", "rangeExtent")
    with xarray.open_datatree(path, engine="h5netcdf") as tree:
        assert np.array_equal(tree["IW2/Burst0005"].sumOfCorrectionsRg, expected)
        assert list(tree["IW2/Burst0005"].dataset["rangeExtent"][:3]) == [0, 1, 2]
        assert tree["IW2/Burst0005"].attrs["burstId"] > 0
    with (
        rasterio.Env(GDAL_NETCDF_BOTTOMUP="NO"),
        rasterio.open(f"netcdf:{path}:/IW2/Burst0005/sumOfCorrectionsRg") as raster,
    ):
        assert np.array_equal(raster.read(1), expected)


def test_the_netcdf_file_has_the_attributes_that_cf_asks_for(product):
    with netCDF4.Dataset(only(product, "measurement/*.nc")) as root:
        assert root.Conventions == "CF-1.8"
        assert "ETAD" in root.title
        assert f"setap {setap.__version__}" in root.history


def test_the_orbit_cut_holds_the_source_s_vectors_in_esa_s_layout(take, product):
    vectors = etree.parse(only(product, "annotation/*.EOF")).findall("Data_Block/List_of_OSVs/OSV")
    assert [leaf.tag for leaf in vectors[0]] == [
        "TAI",
        "UTC",
        "UT1",
        "Absolute_Orbit",
        "X",
        "Y",
        "Z",
        "VX",
        "VY",
        "VZ",
        "Quality",
    ]
    assert [leaf.text for leaf in vectors[0][:2]] == [
        "TAI=2019-06-15T05:38:47.000000",
        "UTC=2019-06-15T05:38:10.000000",
    ]
    truth = physics.Truth(take)
    assert [float(leaf.text) for leaf in vectors[3][4:7]] == pytest.approx(
        truth.orbit(truth.seconds(vectors[3][1].text[4:])), abs=1e-6
    )


def test_the_quicklook_shows_each_layer_in_its_place(product):
    with zipfile.ZipFile(only(product, "preview/*.kmz")) as kmz:
        overlays = etree.fromstring(kmz.read("doc.kml")).findall(".//{*}GroundOverlay")
        pictures = {
            href: np.asarray(Image.open(io.BytesIO(kmz.read(href))))
            for href in (o.findtext(".//{*}href") for o in overlays)
        }
    assert len(pictures) == 10
    east, north = np.array(
        [pair.split(",") for pair in overlays[0].findtext(".//{*}coordinates").split()], float
    ).T
    assert np.sum(east * np.roll(north, -1) - north * np.roll(east, -1)) > 0, (
        "KML wants the corners anticlockwise"
    )
    assert (east[0], north[0]) == pytest.approx(
        [arrays(product)[f"IW1/Burst0001/{name}"][0, 0] for name in ("lons", "lats")], abs=0.03
    )
    # The first corner is the picture's lower left: early and near, where the Doppler layer is greatest.
    assert pictures["doppler-1.png"][-1, 0] > 200
    assert pictures["doppler-1.png"][0, -1] < 30
