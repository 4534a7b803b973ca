"""A series of products laid over a user's grid, ready to be read date by date."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from setap._version import __version__
from setap.mapping.grid_files import read_grid
from setap.mapping.heights import HeightOptions, HeightSource
from setap.mapping.output import Variable
from setap.mapping.pixels import GroundPixels
from setap.mapping.terms import Terms
from setap.mapping.user_grid import UserGrid
from setap.messages import printable
from setap.model import arguments
from setap.model.arguments import DateLike, PathLike
from setap.model.constants import SPEED_OF_LIGHT_M_S
from setap.model.quantities import Quantity
from setap.product.read.reader import Product, ProductLike
from setap.series.finding import find_products
from setap.series.passes import Pass, Series, read_series

TITLE = "Sentinel-1 ETAD corrections over time"
_SIGN = "line-of-sight motion towards the satellite that the errors feign; subtract it"


@dataclass(frozen=True)
class Choice:
    """Which `products`, `layers` and `polarisation` are asked for, relative to which `reference` date."""

    products: Sequence[Path]
    layers: Sequence[str] | None
    polarisation: str | None
    reference: datetime.date | None

    @classmethod
    def checked(
        cls,
        products: Iterable[ProductLike] | ProductLike,
        layers: Iterable[str] | str | None,
        polarisation: str | None,
        reference: DateLike | None,
    ) -> "Choice":
        """Take the arguments of a public function, and refuse unknown layers before any file is read."""
        paths = arguments.several(_product_path, products, "products")
        if not paths:
            raise arguments.wrong(products, "products", "at least one product, or a folder of them")
        names = arguments.optional(arguments.words, layers, "layers")
        if names is not None:
            Terms.named(names)
        return cls(paths, names, polarisation, arguments.optional(arguments.date, reference, "reference"))


def _product_path(product: ProductLike, _: str) -> Path:
    return product.container.path if isinstance(product, Product) else Path(product)


def as_grid(grid: UserGrid | PathLike) -> UserGrid:
    return grid if isinstance(grid, UserGrid) else read_grid(Path(grid))


def variable_of(quantity: Quantity) -> Variable:
    return Variable(quantity.name, quantity.unit, f"{quantity.title}, as motion towards the satellite")


@dataclass(frozen=True)
class Stack:
    """A `series` over the `pixels` of a `grid`. Values are relative to the `reference` date, if any."""

    series: Series
    grid: UserGrid
    pixels: GroundPixels
    terms: Terms
    polarisation: str | None
    reference: Pass | None

    @classmethod
    def over(cls, grid: UserGrid, choice: Choice, options: HeightOptions) -> "Stack":
        series = read_series(find_products(choice.products), grid.outline.box, choice.polarisation)
        heights = HeightSource.under_grid(grid, series.footprints, options)
        terms = Terms.shared(series.product_layers, choice.layers, phase_only=True)
        if heights:
            terms.check_gradients(series.product_layers, is_needed=options.dem is not None)
        reference = series.reference_pass(choice.reference) if choice.reference else None
        pixels = GroundPixels(grid, series.footprints, heights)
        return cls(series, grid, pixels, terms, choice.polarisation, reference)

    def metadata(self, days: Sequence[Pass] | None = None) -> dict[str, str]:
        """Describe what the values of some `days`, by default all, were made from."""
        used = [*(days or self.series.passes), *([self.reference] if self.reference else [])]
        names = dict.fromkeys(printable(member.name) for day in used for member in day.members)
        return {
            "software": f"setap {__version__}",
            "layers": ", ".join(self.terms.names),
            "products": ", ".join(names),
            "polarisation": self.polarisation or "the reference channel",
            "reference_date": self.reference.stamp if self.reference else "none",
            "grid": printable(self.grid.path.name),
            "dem": self.pixels.heights.description,
            "wavelength_m": repr(SPEED_OF_LIGHT_M_S / self.series.radar_frequency_hz),
            "sign": _SIGN,
        }
