"""State vectors as an orbit file in the Earth Explorer format."""

import numpy as np
from lxml import etree

from setap._version import __version__
from setap.corrections.tides.astronomy import tai_minus_utc_s
from setap.files.xml_writing import add, add_all, serialised
from setap.model.orbit import FILE_TYPES, ORBIT_CUT_S, StateVectors
from setap.model.times import TimeSpan, after, compact, iso


def cut(vectors: StateVectors, span: TimeSpan) -> StateVectors:
    """Return the vectors within `ORBIT_CUT_S` of `span`, and the next vector at each end if there is one."""
    wanted = span.widened(ORBIT_CUT_S)
    first = max(int(np.searchsorted(vectors.times, wanted.start, "right")) - 1, 0)
    last = min(int(np.searchsorted(vectors.times, wanted.stop)), len(vectors.times) - 1)
    return vectors.subset(np.arange(first, last + 1))


def orbit_name(vectors: StateVectors, mission: str, made: np.datetime64, centre: str = "ETAD") -> str:
    """Return ESA's name for an orbit file that `centre` created at the UTC time `made`."""
    validity = f"V{compact(vectors.span.start)}_{compact(vectors.span.stop)}"
    return f"{mission}_OPER_{FILE_TYPES[vectors.kind]}_{centre}_{compact(made)}_{validity}.EOF"


def orbit_xml(vectors: StateVectors, name: str, made: np.datetime64, notes: str) -> bytes:
    """Return `vectors` as an orbit file with `notes`, dated `made`. `name` is from `orbit_name`."""
    root = etree.Element("Earth_Explorer_File")
    header = add(root, "Earth_Explorer_Header")
    fixed = add_all(add(header, "Fixed_Header"), {"File_Name": name.removesuffix(".EOF")})
    add_all(fixed, {"File_Description": f"State vectors ({vectors.kind})", "Notes": notes})
    add_all(
        fixed,
        {"Mission": f"Sentinel-1{name[2]}", "File_Class": "OPER", "File_Type": FILE_TYPES[vectors.kind]},
    )
    start, stop, created = (f"UTC={iso(time)[:19]}" for time in (vectors.span.start, vectors.span.stop, made))
    add_all(add(fixed, "Validity_Period"), {"Validity_Start": start, "Validity_Stop": stop})
    add(fixed, "File_Version", "0001")
    source = {"System": "setap", "Creator": "setap", "Creator_Version": __version__, "Creation_Date": created}
    add_all(add(fixed, "Source"), source)
    add_all(add(header, "Variable_Header"), {"Ref_Frame": "EARTH_FIXED", "Time_Reference": "UTC"})

    vector_list = add(add(root, "Data_Block", type="xml"), "List_of_OSVs", count=len(vectors.times))
    for k, time in enumerate(vectors.times):
        node = add(vector_list, "OSV")
        for scale, offset_s in (
            ("TAI", tai_minus_utc_s(time)),
            ("UTC", 0.0),
            ("UT1", vectors.ut1_minus_utc_s[k]),
        ):
            add(node, scale, f"{scale}={iso(after(time, offset_s))}")
        add(node, "Absolute_Orbit", f"{vectors.absolute_orbit[k]:+d}")
        for prefix, unit, vector in (
            ("", "m", vectors.position_ecef_m[k]),
            ("V", "m/s", vectors.velocity_ecef_m_s[k]),
        ):
            add_all(
                node,
                {prefix + axis: f"{value:.6f}" for axis, value in zip("XYZ", vector, strict=True)},
                unit=unit,
            )
        add(node, "Quality", vectors.quality[k])
    return serialised(root)
