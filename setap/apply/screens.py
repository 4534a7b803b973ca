"""Screens of one date or a pair: the phase (equation 9 and section V of the paper), or any other quantity."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from setap._version import __version__
from setap.apply.layout import Layout
from setap.errors import UsageError
from setap.geometry.geo2radar import BurstFootprint
from setap.inputs.plates import PlateLike
from setap.messages import printable
from setap.model import arguments
from setap.model.arguments import PathLike, Paths
from setap.model.layers import BURST_PHASE, PLATE_MOTION
from setap.model.places import GroundPoints
from setap.model.quantities import Quantity
from setap.product.read.burst import ProductBurst, footprint_of, geometry_of
from setap.product.read.reader import Product, ProductLike, opened, product_files
from setap.product.read.recipe_diff import warn_of_unlike_recipes
from setap.sampling.added_terms import AddedTerms, plate_metadata
from setap.sampling.grid import Block, GriddedOutput, MapGrid, Variable, shared_box
from setap.sampling.grid_formats import read_grid
from setap.sampling.heights import HeightOptions, HeightSource, outside_error
from setap.sampling.pixels import GroundPixels, RadarPixels, as_array, evaluated
from setap.sampling.radar_grid import RadarGrid
from setap.sampling.sampler import BurstPairs, DateSampler
from setap.sampling.terms import ProductLayers, Terms
from setap.sampling.user_grid import UserGrid
from setap.sampling.writers import FORMATS, OutputFormat, screen_format, write_outputs

log = logging.getLogger(__name__)

_DEFAULT_SPACING_M = 200.0


@arguments.checked
def phase_screen(
    reference: ProductLike,
    secondary: ProductLike | None,
    output: PathLike,
    *,
    layers: Iterable[str] | str | None = None,
    polarisation: str | None = None,
    layout: Layout | None = None,
    add: Iterable[str] | str = (),
    plate: PlateLike | None = None,
    slcs: Paths | None = None,
) -> Path:
    """Write the unwrapped phase, in radians, that the delays add to one SLC or to an interferogram.

    For two products it is reference minus secondary at the same ground points, as in
    `reference * conj(secondary)`. Multiplying by `exp(-1j * phase)` removes it.

    Parameters
    ----------
    reference, secondary
        ETAD products, as paths or open. `secondary` is None for one date.
    output
        A `.nc` file for radar geometry, or a `.tif` file for a map.
    layers
        Names of corrections, or `calibration`; by default all that have a phase.
    polarisation
        The channel; by default the reference channel.
    layout
        How the screen is sampled.
    add
        Terms that ESA's product lacks: `plate-motion`, `burst-phase`, and with that `ionosphere-azimuth`.
    plate
        For `plate-motion`: a plate of the ITRF2020 model, such as `EURA`, or a rotation vector in mas/yr.
    slcs
        For `burst-phase` with ESA's or older products: their SLCs or annotations, and any AUX_INS products.

    Returns
    -------
    Path
        `output`.

    Raises
    ------
    UsageError
        If an argument is of the wrong kind or does not suit the output's format, or if a user's file would be
        overwritten.
    MissingInputError
        If the products share no burst.

    Examples
    --------
    >>> layout = setap.Layout(swaths="IW1", spacing_m=500)
    >>> setap.phase_screen("demo/product", "repeat/product", "screen.tif", layout=layout).name
    'screen.tif'
    """
    output = Path(output)
    chosen = screen_format(output)
    added = AddedTerms.checked(add, plate, slcs, for_phase=True)
    if secondary is None and PLATE_MOTION in added:
        raise UsageError("plate-motion is zero for a single date", "name the secondary product too")
    with opened(reference) as first, opened(first if secondary is None else secondary) as second:
        products = [first] if secondary is None else [first, second]
        screen = Screen(products, layers, polarisation, layout or Layout(), added, phase_only=True)
        if screen.pairs and screen.pairs.is_same_pass:
            log.warning(
                "%s and %s are from the same pass, so this screen does not match any interferogram",
                first,
                second,
            )
        metadata = {
            "polarisation": polarisation or "the reference channel",
            "sign": "multiply by exp(-1j * phase) to remove it",
        }
        phase = screen.output([screen.terms.phase(first.radar_frequency_hz)], chosen, metadata)
        screen.write({output: (chosen, phase)})
    return output


class Screen:
    """One open product, or the first of two minus the second, on the pixels that a `layout` asks for."""

    def __init__(
        self,
        products: Sequence[Product],
        layers: Iterable[str] | str | None,
        polarisation: str | None,
        layout: Layout,
        added: AddedTerms,
        phase_only: bool = False,
    ) -> None:
        self._products = products
        self._polarisation = polarisation
        self._layout = layout
        self._height_options = HeightOptions.checked(layout.dem, layout.geoid, layout.dem_heights)
        product_layers = [ProductLayers.of(product) for product in products]
        if len(products) > 1:
            warn_of_unlike_recipes(products)
        self._added = added
        terms = Terms.shared(product_layers, layers, phase_only)
        self.terms = added.applied_to(terms, product_layers, origin=products[0].epoch)
        bursts = layout.bursts_of(products[0])
        if phase_only and (grid := self.user_grid) and grid.burst:
            added.suggest_burst_phase(product_layers)
            if BURST_PHASE in added:
                bursts = [
                    one for one in bursts if grid.is_of_burst(geometry_of(one), one.attribute("burstId"))
                ]
                if not bursts:
                    raise grid.lacking_burst()
        self.pairs = BurstPairs(bursts, products[1]) if len(products) > 1 else None
        self.bursts = self.pairs.bursts if self.pairs else bursts
        # On its own terrain the reference needs no gradient, but the secondary is carried to that terrain.
        carried = product_layers if layout.has_own_heights else product_layers[1:]
        self.terms.check_gradients(carried, is_needed=layout.dem is not None)

    @cached_property
    def user_grid(self) -> UserGrid | None:
        return None if self._layout.grid is None else read_grid(Path(self._layout.grid))

    def write(
        self, outputs: Mapping[Path, tuple[OutputFormat, GriddedOutput]], other_inputs: Iterable[Path] = ()
    ) -> list[Path]:
        inputs = [
            *(path for product in self._products for path in product_files(product)),
            *(self.user_grid.paths if self.user_grid else []),
            self._height_options.dem,
            self._height_options.geoid,
            *other_inputs,
        ]
        paths = write_outputs(outputs, inputs)
        self._heights.report_missing()
        return paths

    @property
    def metadata(self) -> dict[str, str]:
        reference, *secondary = (product.name for product in self._products)
        return {
            "software": f"setap {__version__}",
            "reference": reference,
            "secondary": secondary[0] if secondary else "none",
            "layers": ", ".join(self.terms.names),
            **plate_metadata(self.terms),
            "dem": self._heights.description,
        }

    def radar_grids(self) -> list[RadarGrid]:
        return self._layout.radar_grids(self.bursts)

    def output(
        self, quantities: Sequence[Quantity], chosen: OutputFormat, metadata: Mapping[str, str]
    ) -> GriddedOutput:
        """Lay out the screen: on the user's grid; without one, on a map (GeoTIFF) or in radar geometry."""
        layout = self._layout
        is_map = chosen is FORMATS["geotiff"]
        if (layout.looks or layout.slc) if is_map else (layout.spacing_m or layout.crs):
            raise UsageError(
                "--looks and --slc are for a .nc file", "--spacing and --crs are for a .tif file"
            )
        variables = [Variable(one.name, one.unit, one.title) for one in quantities]
        metadata = {**self.metadata, **metadata}
        if grid := self.user_grid:
            under = [
                one for one in self._footprints.values() if shared_box(grid.outline.box, one.geometry.box)
            ]
            self._added.warn_of_seams(grid, len(under))
            metadata["grid"] = printable(grid.path.name)
            blocks = _counting_gaps(grid, self.blocks(grid, quantities))
            return GriddedOutput(
                [grid], variables, metadata, [blocks], "Sentinel-1 ETAD corrections on a grid"
            )
        if not layout.per_burst:
            self._added.warn_of_seams("the output", len(self.bursts))
        if not is_map:
            grids = self.radar_grids()
            images = (self.blocks(one, quantities) for one in grids)
            return GriddedOutput(
                grids, variables, metadata, images, "Sentinel-1 ETAD corrections in radar geometry"
            )
        outline = GroundPoints.joined([burst.outline for burst in self.bursts])
        map_grid = MapGrid.around(outline, layout.spacing_m or _DEFAULT_SPACING_M, layout.crs)
        blocks = self.blocks(map_grid, quantities)
        if layout.per_burst:
            blocks = self._each_burst(map_grid, quantities)
            variables = [
                one._replace(name=f"{one.name} {burst.swath}/Burst{burst.index:04}")
                for burst in self.bursts
                for one in variables
            ]
        map_grid.require_room(len(variables))
        return GriddedOutput([map_grid], variables, metadata, [blocks])

    def blocks(
        self,
        grid: UserGrid | MapGrid | RadarGrid,
        quantities: Sequence[Quantity],
        bursts: Sequence[ProductBurst] | None = None,
    ) -> Iterator[Block]:
        """Yield the `quantities` on `grid`, from all bursts or only from some."""
        pixels: GroundPixels | RadarPixels
        if isinstance(grid, RadarGrid):
            bursts = grid.bursts
            pixels = RadarPixels(grid, self._heights)
        else:
            bursts = bursts or self.bursts
            pixels = GroundPixels(grid, [self._footprints[burst] for burst in bursts], self._heights)
        reference = DateSampler.of(bursts, quantities, self._polarisation)
        if self.pairs is None:
            yield from evaluated(pixels, reference.values)
        else:
            secondary = self.pairs.sampler(bursts, quantities, self._polarisation)
            yield from evaluated(pixels, lambda points: reference.values(points) - secondary.values(points))

    @cached_property
    def _heights(self) -> HeightSource:
        if self.user_grid is None:
            return HeightSource.under_bursts(self.bursts, self._height_options)
        return HeightSource.under_grid(self.user_grid, list(self._footprints.values()), self._height_options)

    @cached_property
    def _footprints(self) -> dict[ProductBurst, BurstFootprint]:
        return {burst: footprint_of(burst) for burst in self.bursts}

    def _each_burst(self, grid: MapGrid, quantities: Sequence[Quantity]) -> Iterator[Block]:
        """Give each burst bands of its own. Only the window around a burst is evaluated."""
        bands = np.full((len(self.bursts), len(quantities), *grid.shape), np.nan, np.float32)
        for own, burst in zip(bands, self.bursts, strict=True):
            window = grid.window(burst.outline)
            own[:, *window] = as_array(self.blocks(grid.part(*window), quantities, [burst]))
        yield slice(0, grid.shape[0]), bands.reshape(-1, *grid.shape)


def _counting_gaps(grid: UserGrid, blocks: Iterable[Block]) -> Iterator[Block]:
    """Pass the blocks on, and at the end report the share of the grid that they do not cover."""
    missed = 0
    for rows, bands in blocks:
        missed += int(np.isnan(bands[0]).sum())
        yield rows, bands
    share = missed / (grid.shape[0] * grid.shape[1])
    if share == 1:
        raise outside_error(grid)
    if share:
        log.warning(
            "%s: %.3g %% of its pixels are not covered by the products, and have no data", grid, 100 * share
        )
