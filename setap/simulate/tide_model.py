"""A simulated ocean tide model of four harmonics, whose loading has a closed form."""

import cmath
import math

import numpy as np

from setap.inputs.tide_model import SIMULATED_LINE, UNIT_M, love_factors
from setap.model.loading import TIDES, LoadingSites

_DOODSON = (255.555, 273.555, 245.655, 275.555, 165.555, 145.555, 163.555, 135.655, 75.555, 65.455, 57.555)
# `C+ − i S+` in units of 1e-11, by tide, degree and order. Each wave runs west, so `C-` and `S-` are zero.
_WAVES = {("M2", 2, 2): 120 - 90j, ("K1", 2, 1): 40 + 30j, ("O1", 1, 1): 25 - 10j, ("Mf", 2, 0): -10 + 3j}
# The turn from the table's argument to that of a BLQ file.
_TURNS = {"K1": -1j, "O1": 1j}


def tide_model_text() -> str:
    """Return the model in the form of the IERS's table of FES2004. Its header says that it is simulated."""
    lines = [
        "Coefficients to compute variations in normalized Stokes coefficients (unit = 10^-11)",
        f"{SIMULATED_LINE}, up to (2,2); it says nothing of the real oceans",
        "Doodson Darw  l   m    DelC+     DelS+       DelC-     DelS-",
    ]
    for doodson, tide in zip(_DOODSON, TIDES, strict=True):
        for degree in 1, 2:
            for order in range(degree + 1):
                wave = _WAVES.get((tide, degree, order), 0j)
                values = f"{wave.real:9.5f} {-wave.imag:9.5f}   {0:9.5f} {0:9.5f}"
                lines.append(f"{doodson:7.3f} {tide:3} {degree:3} {order:3} {values}")
    return "\n".join(lines) + "\n"


def loading_at(latitude_deg: float, longitude_deg: float) -> LoadingSites:
    """Return the model's loading in the solid-earth frame."""
    sine = math.sin(math.radians(latitude_deg))
    cosine = math.cos(math.radians(latitude_deg))
    # The normalised Legendre function of each degree and order, and its derivative in latitude.
    shapes = {
        (1, 1): (math.sqrt(3) * cosine, -math.sqrt(3) * sine),
        (2, 0): (math.sqrt(5) * (3 * sine**2 - 1) / 2, 3 * math.sqrt(5) * sine * cosine),
        (2, 1): (math.sqrt(15) * sine * cosine, math.sqrt(15) * (cosine**2 - sine**2)),
        (2, 2): (math.sqrt(15) * cosine**2 / 2, -math.sqrt(15) * sine * cosine),
    }
    vertical, horizontal = love_factors()
    amplitude_m = np.zeros((1, 3, len(TIDES)), complex)
    for (tide, degree, order), wave in _WAVES.items():
        value, slope = shapes[degree, order]
        wave_m = UNIT_M * wave * _TURNS.get(tide, 1) * cmath.exp(1j * order * math.radians(longitude_deg))
        up_m = vertical[degree] * value * wave_m
        east_m = horizontal[degree] * 1j * order * value / cosine * wave_m
        north_m = horizontal[degree] * slope * wave_m
        amplitude_m[0, :, TIDES.index(tide)] = up_m, -east_m, -north_m
    return LoadingSites(("simulated",), np.array([latitude_deg]), np.array([longitude_deg]), amplitude_m)
