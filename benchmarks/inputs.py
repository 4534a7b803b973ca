"""The inputs of the benchmarks. Each is made once, when it is first needed."""

import os
import sys
from functools import cached_property
from pathlib import Path

from benchmarks.processes import measured, result

TOOLS = Path(os.environ.get("SETAP_SHARED", Path(__file__).parents[2] / "shared")) / "tools"
# Times just after the first of the two analyses, for the real slice and for the simulated one.
_REAL_START = "2014-12-27T06:02:00"
_SIMULATED_START = "2019-06-15T05:02:00"


class Inputs:
    """Files under `folder`. They build on a real slice if the shared files are there and `small` is off."""

    def __init__(self, folder: Path, small: bool) -> None:
        self.folder = folder
        self.small = small
        self.is_real = (TOOLS / "full_size.py").exists() and not small
        self.bursts = 1 if small else 9
        self.take_count = 2 if small else 6
        self._start = _REAL_START if self.is_real else _SIMULATED_START
        self._orbits: dict[str, str | None] = {}

    def case(self, name: str) -> tuple[Path, str | None]:
        """Return the folder of the real take `name` and its `--orbit`, or else the simulated take."""
        if not self.is_real:
            return self.simulated, None
        if name not in self._orbits:
            flags = _tool("make_case.py", name, self.folder / name).split()
            self._orbits[name] = flags[1] if flags else None
        return self.folder / name, self._orbits[name]

    @cached_property
    def simulated(self) -> Path:
        """The demo's take."""
        result("simulated.take", self.folder / "simulated", 1, self.bursts)
        return self.folder / "simulated"

    @cached_property
    def era5(self) -> Path:
        """One slice with ERA5 at 0.25°; the real one also has a geoid of 2.5 minutes."""
        if not self.is_real:
            return self.simulated
        _tool("full_size.py", "era5", self.case("spain")[0], self.folder / "era5")
        return self.folder / "era5"

    @cached_property
    def analyses(self) -> Path:
        """A folder with two global analyses in CCSDS packing, which enclose the takes' times."""
        if self.is_real:
            _tool("full_size.py", "ifs", self.case("spain")[0], self.folder / "ifs")
            return self.folder / "ifs/weather"
        result("simulated.global_weather", self.folder / "analyses", 32 if self.small else 640)
        return self.folder / "analyses"

    @cached_property
    def scattered(self) -> Path:
        """Simulated takes from the Arctic to Antarctica: their SLCs in `inbox`, and all else in `aux`."""
        result(
            "simulated.scattered_takes", self.folder / "scattered", self._start, self.take_count, self.bursts
        )
        return self.folder / "scattered"

    @cached_property
    def sliced(self) -> Path:
        """A simulated take of several slices."""
        result("simulated.take", self.folder / "sliced", self.take_count, self.bursts, self._start)
        return self.folder / "sliced"

    @cached_property
    def archived(self) -> Path:
        """Short simulated takes in `inbox`, what they need in `aux`, and files of other days in `archive`."""
        folder = self.folder / "archived"
        days = 10 if self.small else 3650
        takes = 2 if self.small else 5
        result("simulated.short_take", folder / "aux")
        if self.is_real:
            _tool("faults/many_takes.py", folder / "aux", folder / "inbox", takes)
            _tool("faults/big_archive.py", folder / "aux", folder / "archive", days, 26_000)
        else:
            result("simulated.repeated_slcs", folder / "inbox", takes)
            result("simulated.archive", folder / "aux", folder / "archive", days)
        return folder


def _tool(name: str, *arguments: object) -> str:
    return measured([sys.executable, "-B", TOOLS / name, *arguments]).out
