"""The simulated ionosphere as a day's IONEX file."""

import numpy as np

from setap.model.times import after
from setap.simulate.world import SHELL_RADIUS_M, World

_BASE_KM = 6371.0


def ionex_text(world: World, day: np.datetime64, interval_s: int = 3600) -> str:
    """Return the ionosphere of `world` on `day` as IONEX, with a map every `interval_s` seconds.

    The maps are global, run from 00:00 to 24:00 on CODE's grid, and are in tenths of a TEC unit.
    """
    times = [after(day, second) for second in range(0, 86_401, interval_s)]
    shell_km = SHELL_RADIUS_M / 1000 - _BASE_KM
    latitudes_deg = np.linspace(87.5, -87.5, 71)
    longitude_deg = np.linspace(-180, 180, 73)

    def epoch(time: np.datetime64) -> str:
        return "".join(f"{part:6}" for part in time.astype("datetime64[s]").item().timetuple()[:6])

    records = [
        ("     1.0            IONOSPHERE MAPS     GNSS", "IONEX VERSION / TYPE"),
        ("setap demo          SIMULATED", "PGM / RUN BY / DATE"),
        ("Simulated maps; they say nothing of the real ionosphere", "COMMENT"),
        (epoch(times[0]), "EPOCH OF FIRST MAP"),
        (epoch(times[-1]), "EPOCH OF LAST MAP"),
        (f"{interval_s:6}", "INTERVAL"),
        (f"{len(times):6}", "# OF MAPS IN FILE"),
        ("  NONE", "MAPPING FUNCTION"),
        ("     0.0", "ELEVATION CUTOFF"),
        ("", "OBSERVABLES USED"),
        (f"{_BASE_KM:8.1f}", "BASE RADIUS"),
        ("     2", "MAP DIMENSION"),
        (f"  {shell_km:6.1f}{shell_km:6.1f}   0.0", "HGT1 / HGT2 / DHGT"),
        ("    87.5 -87.5  -2.5", "LAT1 / LAT2 / DLAT"),
        ("  -180.0 180.0   5.0", "LON1 / LON2 / DLON"),
        ("    -1", "EXPONENT"),
        ("", "END OF HEADER"),
    ]
    for number, time in enumerate(times, 1):
        records += [(f"{number:6}", "START OF TEC MAP"), (epoch(time), "EPOCH OF CURRENT MAP")]
        tenths = (10 * world.vertical_tecu(time, latitudes_deg[:, None], longitude_deg)).round().astype(int)
        for latitude_deg, values in zip(latitudes_deg, tenths.tolist(), strict=True):
            records.append(
                (f"  {latitude_deg:6.1f}-180.0 180.0   5.0{shell_km:6.1f}", "LAT/LON1/LON2/DLON/H")
            )
            row = "%5d" * 73 % tuple(values)
            records += [(row[k : k + 80], "") for k in range(0, len(row), 80)]
        records.append((f"{number:6}", "END OF TEC MAP"))
    records.append(("", "END OF FILE"))
    return "".join(f"{text:60}{label:20}\n" if label else f"{text}\n" for text, label in records)
