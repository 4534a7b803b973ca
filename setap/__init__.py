"""An open processor for the Sentinel-1 Extended Timing Annotation Dataset (ETAD).

The names in `__all__` are the public interface. Each is imported when it is first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

from setap._version import __version__
from setap.errors import (
    BadInputError,
    MissingInputError,
    NotYetAvailableError,
    OutputError,
    SetapError,
    UsageError,
)

if TYPE_CHECKING:
    from setap.api import process
    from setap.apply.layout import Layout
    from setap.apply.location_error import LocationErrors, location_errors
    from setap.apply.offsets import offset_bias
    from setap.apply.screens import phase_screen
    from setap.apply.slc import correct_slc
    from setap.inspection.comparison import Comparison, Tolerances, compare
    from setap.inspection.verification import verify
    from setap.interferograms.assessment import Assessment
    from setap.interferograms.correction import assess, correct
    from setap.product.read.burst import ProductBurst
    from setap.product.read.reader import Product, open_product
    from setap.series.cube import open_stack
    from setap.series.fetching import FetchedStack, fetch_stack
    from setap.series.points import write_point_series
    from setap.series.stack import write_stack
    from setap.settings.schema import Settings
    from setap.validation.reproduction import reproduce
    from setap.validation.verdict import Reproduction

__all__ = [
    "Assessment",
    "BadInputError",
    "Comparison",
    "FetchedStack",
    "Layout",
    "LocationErrors",
    "MissingInputError",
    "NotYetAvailableError",
    "OutputError",
    "Product",
    "ProductBurst",
    "Reproduction",
    "SetapError",
    "Settings",
    "Tolerances",
    "UsageError",
    "__version__",
    "assess",
    "compare",
    "correct",
    "correct_slc",
    "fetch_stack",
    "location_errors",
    "offset_bias",
    "open_product",
    "open_stack",
    "phase_screen",
    "process",
    "reproduce",
    "verify",
    "write_point_series",
    "write_stack",
]

_HOMES = {
    "api": ("process",),
    "apply.location_error": ("LocationErrors", "location_errors"),
    "apply.offsets": ("offset_bias",),
    "apply.screens": ("phase_screen",),
    "apply.layout": ("Layout",),
    "apply.slc": ("correct_slc",),
    "inspection.comparison": ("Comparison", "Tolerances", "compare"),
    "inspection.verification": ("verify",),
    "interferograms.assessment": ("Assessment",),
    "interferograms.correction": ("assess", "correct"),
    "product.read.burst": ("ProductBurst",),
    "product.read.reader": ("Product", "open_product"),
    "series.cube": ("open_stack",),
    "series.fetching": ("FetchedStack", "fetch_stack"),
    "series.points": ("write_point_series",),
    "series.stack": ("write_stack",),
    "settings.schema": ("Settings",),
    "validation.reproduction": ("reproduce",),
    "validation.verdict": ("Reproduction",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"setap.{module}"), name)
    raise AttributeError(f"module 'setap' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
