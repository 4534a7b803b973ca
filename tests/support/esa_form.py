"""Our products rewritten to hold only what is known of ESA's, and with differences planted in them."""

import contextlib
import hashlib
import shutil

import netCDF4
from lxml import etree

from tests.support.helpers import C, only

SEEN_ATTRIBUTES = """azimuthTimeMin azimuthTimeMax rangeTimeMin rangeTimeMax swathID bIndex pIndex sIndex
productID gridStartAzimuthTime gridStartRangeTime gridSamplingAzimuth gridSamplingRange"""
ONLY_OURS = (
    "softwareVersion processorName settingList inputFileList source burstStatistics qualityAndStatistics "
    "carrierFrequency"
)
SINCE_VERSION_3 = "oceanTidalLoadingCorrection troposphericDelayCorrectionGradient processorVersion"


def as_esa_s(product, folder, version):
    """Version 002.10 gets the old form of the calibration, and 003.00 the new."""
    copy = shutil.copytree(product, folder / product.name, ignore=shutil.ignore_patterns("support", "*.nc"))
    source = only(product, "measurement/*.nc")
    with netCDF4.Dataset(source) as ours, netCDF4.Dataset(copy / "measurement" / source.name, "w") as theirs:
        _copy_group(ours, theirs, ("ocean", "troposphericCorrectionHeight") if version < "003" else ())

    tree = etree.parse(path := only(copy, "annotation/*.xml"))
    etree.strip_elements(tree, *ONLY_OURS.split(), *SINCE_VERSION_3.split() * (version < "003"))
    if version < "003":
        reference, offsets = tree.find(".//auxSetap")
        offsets.tag = "instrumentTimingCalibrationList"
        for node in offsets:
            node.tag = "instrumentTimingCalibration"
            for offset, constant in zip(node[2:], reference, strict=True):
                offset.tag, offset.text = constant.tag, repr(float(offset.text) + float(constant.text))
        reference.getparent().remove(reference)
    tree.write(path)

    tree = etree.parse(copy / "manifest.safe")
    tree.find(".//{*}software").attrib.update({"name": "SETAP-IW", "version": version})
    (schema := tree.find(".//dataObject[@ID='etadSchema']")).getparent().remove(schema)
    tree.write(copy / "manifest.safe")
    return sealed(copy)


def _copy_group(ours, theirs, dropped):
    theirs.setncatts(
        {name: ours.getncattr(name) for name in ours.ncattrs() if name in SEEN_ATTRIBUTES.split()}
    )
    for name, dimension in ours.dimensions.items():
        theirs.createDimension(name, len(dimension))
    for name, variable in ours.variables.items():
        if not name.startswith(dropped):
            theirs.createVariable(name, "f8", variable.dimensions)[:] = variable[:]
    for name, group in ours.groups.items():
        _copy_group(group, theirs.createGroup(name), dropped)


def sealed(product):
    """Give the manifest the checksums of the files as they are now."""
    tree = etree.parse(product / "manifest.safe")
    for stream in tree.iter("byteStream"):
        content = (product / stream[0].get("href")).read_bytes()
        stream.set("size", str(len(content)))
        stream[1].text = hashlib.md5(content).hexdigest()
    tree.write(product / "manifest.safe")
    return product


@contextlib.contextmanager
def changing(product):
    """The NetCDF file, open for writing."""
    with netCDF4.Dataset(only(product, "measurement/*.nc"), "a") as root:
        yield root
    sealed(product)


def naming(product, **names):
    """Let the manifest give these names for the roles, such as `AUX_TEC`, as ESA's does."""
    tree = etree.parse(product / "manifest.safe")
    for role, name in names.items():
        (resource,) = tree.iterfind(f".//{{*}}resource[@role='{role}']")
        resource.set("name", name)
    tree.write(product / "manifest.safe")
    return product


def plant(product, variable, metres):
    """Add a length to a layer of every burst and to its sum, as a processor that differs would."""
    speeds = etree.parse(only(product, "annotation/*.xml")).iterfind(".//etadBurst")
    speeds = {
        int(node.find("burstData").get("bIndex")): float(node.findtext(".//averageZeroDopplerVelocity"))
        for node in speeds
    }
    axis = variable[-2:]
    with changing(product) as root:
        for burst in (burst for swath in root.groups.values() for burst in swath.groups.values()):
            for name in {variable, f"sumOfCorrections{axis}"}:
                burst[name][:] += metres / (C / 2 if axis == "Rg" else speeds[burst.bIndex])
    return product
