"""Run in eos-sar's environment: its system terms at given points of each burst of a zipped SLC.

Usage: eos_terms.py SLC.zip POINTS.npz TERMS.npz. Points are named `SWATH BURST`, with the burst counted from
0 in its swath, and are rows of Unix time, slant range, and Earth-fixed x, y and z in metres.
"""

import re
import sys
import zipfile

import numpy as np
from eos.products.sentinel1 import coordinate_correction as correction
from eos.products.sentinel1.doppler_info import doppler_from_meta
from eos.products.sentinel1.metadata import extract_bursts_metadata
from eos.sar.orbit import Orbit
from eos.sar.projection_correction import GeoImagePoints


def main(slc, points_file, terms_file):
    with zipfile.ZipFile(slc) as archive:
        swaths = {
            found[1].upper(): extract_bursts_metadata(archive.read(name))
            for name in archive.namelist()
            if (found := re.search(r"annotation/s1.-(iw\d)-slc-vv", name))
        }
    reference = correction.FullBistaticReference.from_burst_metadata(swaths["IW2"][0])
    terms = {}
    for name, (time_s, range_m, x_m, y_m, z_m) in np.load(points_file).items():
        swath, index = name.split()
        burst = swaths[swath][int(index)]
        orbit = Orbit(burst.state_vectors)
        doppler = doppler_from_meta(burst, orbit)
        points = GeoImagePoints(azt=time_s, rng=range_m, gx=x_m, gy=y_m, gz=z_m)
        bistatic = correction.FullBistatic(reference, burst.pri, burst.rank)
        mismatch = correction.AltFmMismatch(doppler, orbit, burst.wave_length)
        terms[f"{name} bistatic_s"] = bistatic.estimate(points).dazt
        terms[f"{name} doppler_m"] = correction.IntraPulse(doppler, burst.chirp_rate).estimate(points).drng
        terms[f"{name} fm_rate_s"] = mismatch.estimate(points).dazt
    np.savez(terms_file, **terms)


if __name__ == "__main__":
    main(*sys.argv[1:])
