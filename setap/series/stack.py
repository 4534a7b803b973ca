"""A series of products laid over a user's grid, ready to be read date by date."""

import datetime
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from setap._version import __version__
from setap.apply.grid_ground import GridGround, HeightChoice, ground_under
from setap.apply.terms import Terms
from setap.mapping.grid_files import read_grid
from setap.mapping.user_grid import UserGrid
from setap.messages import printable
from setap.model import arguments
from setap.model.constants import SPEED_OF_LIGHT_M_S
from setap.series.finding import find_products, product_paths
from setap.series.passes import Pass, Series, survey
from setap.series.quantities import Quantity, shared_terms
from setap.series.sampling import DateLike, DateSampler, check_gradients, date_argument, pass_on

TOWARDS_SATELLITE = "line-of-sight motion towards the satellite that the errors feign; subtract it"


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
        products: object,
        layers: Iterable[str] | str | None,
        polarisation: str | None,
        reference: DateLike | None,
    ) -> "Choice":
        """Check `products`, `layers`, `polarisation` and `reference`, or raise a `UsageError`."""
        choice = cls(
            products=product_paths(products),
            layers=arguments.optional(arguments.words, layers, "layers"),
            polarisation=arguments.optional(arguments.text, polarisation, "polarisation"),
            reference=arguments.optional(date_argument, reference, "reference"),
        )
        if choice.layers is not None:
            Terms.named(choice.layers)
        return choice


def check_progress(progress: object) -> None:
    """Raise `UsageError` unless the argument `progress` is a function or None."""
    if not (progress is None or callable(progress)):
        raise arguments.wrong(progress, "progress", "a function of a name, the dates done and all dates")


def grid_argument(grid: object) -> UserGrid | Path:
    """Return the argument `grid`, a path or what `read_grid` gave, or raise a `UsageError`."""
    return grid if isinstance(grid, UserGrid) else arguments.path(grid, "grid")


def as_grid(grid: UserGrid | Path) -> UserGrid:
    """Read `grid`, unless that has been done."""
    return grid if isinstance(grid, UserGrid) else read_grid(grid)


@dataclass(frozen=True)
class Stack:
    """A `series` over the `ground` of a grid, with the `terms` and the `polarisation` that apply.

    Values are relative to the date `reference`, unless that is None.
    """

    series: Series
    ground: GridGround
    terms: Terms
    polarisation: str | None
    reference: Pass | None

    @classmethod
    def over(cls, grid: UserGrid, choice: Choice, heights: HeightChoice) -> "Stack":
        """Find and check the products of a `choice`, and lay them over a `grid` with its `heights`."""
        series = survey(find_products(choice.products), grid.outline.box, choice.polarisation)
        ground = ground_under(grid, series.footprints, heights)
        terms = shared_terms(series.members, choice.layers, phase_only=True)
        if ground.terrain or ground.grid.heights:
            check_gradients(series, terms, is_needed=heights.dem is not None)
        reference = pass_on(series, choice.reference) if choice.reference else None
        return cls(series, ground, terms, choice.polarisation, reference)

    @property
    def grid(self) -> UserGrid:
        """The user's grid."""
        return self.ground.grid

    @property
    def wavelength_m(self) -> float:
        """The radar's wavelength in metres."""
        return SPEED_OF_LIGHT_M_S / self.series.radar_frequency_hz

    def sampler(
        self, day: Pass, quantities: Sequence[Quantity], owners: Container[int] | None = None
    ) -> DateSampler:
        """Read the `quantities` of one `day`, in the footprints numbered `owners` or else in all."""
        return DateSampler.load(self.series, day, quantities, self.polarisation, owners)

    def record(self, days: Sequence[Pass] | None = None) -> dict[str, str]:
        """Describe what the values of some `days`, by default all, were made from, as a file's metadata."""
        drawn_on = [*(days or self.series.passes), *([self.reference] if self.reference else [])]
        names = dict.fromkeys(printable(member.name) for day in drawn_on for member in day.members)
        return {
            "software": f"setap {__version__}",
            "layers": ", ".join(self.terms.names),
            "products": ", ".join(names),
            "polarisation": self.polarisation or "the reference channel",
            "reference_date": self.reference.stamp if self.reference else "none",
            "grid": printable(self.grid.path.name),
            "dem": self.ground.source,
            "wavelength_m": repr(self.wavelength_m),
            "sign": TOWARDS_SATELLITE,
        }
