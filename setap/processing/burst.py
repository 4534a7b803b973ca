"""The computation of one burst, from its grid to its layers. It is thread-safe."""

import functools
import pkgutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from setap.corrections.bistatic import bistatic_shift_s
from setap.corrections.ionosphere import ionospheric_azimuth_shift_s, ionospheric_delay_s
from setap.corrections.tides.harmonics import harmonic_loading_shifts_s
from setap.corrections.tides.ocean_loading import ocean_loading_shifts_s
from setap.corrections.tides.solid import SunAndMoon, solid_tide_shifts_s
from setap.corrections.troposphere.delay import tropospheric_delay_s
from setap.geometry.burst_ids import burst_id
from setap.geometry.geolocation import geolocate
from setap.geometry.nodes import Nodes
from setap.inputs.blq import ChosenSites, out_of_reach
from setap.inputs.calibration import ChosenCalibration
from setap.inputs.ionex import ChosenMaps
from setap.inputs.provenance import UsedInput
from setap.inputs.terrain.geoid import Geoid
from setap.inputs.terrain.selection import Dem
from setap.inputs.tide_model import ChosenModel
from setap.inputs.weather.selection import ChosenWeather
from setap.inputs.weather.store import EpochStore
from setap.model import layers
from setap.model.arrays import Floats
from setap.model.constants import SPEED_OF_LIGHT_M_S
from setap.model.layers import CORRECTIONS, LAYERS, Correction, Layer
from setap.model.orbit import StateVectors
from setap.model.places import GroundPoints, place_name
from setap.model.slc import Burst, Slice, Swath
from setap.processing.scene import PlacedBurst, Scene
from setap.processing.workers import Stopwatch
from setap.product.write.content import BurstSummary, Statistics
from setap.settings.schema import Settings

# Both return the arrays of a correction, and of those computed with it, in the order of `LAYERS`.
LayerFunction = Callable[[Nodes, Swath, Burst], Sequence[Floats]]
Step = Callable[[PlacedBurst, Nodes], Sequence[Floats]]


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The chosen inputs of one product.

    Attributes
    ----------
    performed
        The corrections that are switched on.
    orbit
        The state vectors that are written to the product.
    weather, ionosphere, loading
        None where the layer is off.
    bistatic_reference_s
        For each slice, the two-way reference range time of its bulk bistatic correction.
    time_biases_s
        The azimuth time bias of each slice and swath whose AUX_INS is among the inputs.
    used
        Every file, as the product records it.
    """

    scene: Scene
    settings: Settings
    performed: frozenset[Correction]
    orbit: StateVectors
    calibration: ChosenCalibration
    dem: Dem
    geoid: Geoid
    weather: ChosenWeather | None
    ionosphere: ChosenMaps | None
    loading: ChosenSites | ChosenModel | None
    bistatic_reference_s: dict[Slice, float]
    time_biases_s: dict[tuple[Slice, str], float]
    used: tuple[UsedInput, ...]


class BurstProcessor:
    """Computes the bursts of one `plan`, and adds each step's time to `stopwatch`.

    It holds what all bursts share: the `weather` of each epoch along the take, and the Sun and Moon.
    """

    def __init__(self, plan: Plan, weather: Sequence[EpochStore], stopwatch: Stopwatch) -> None:
        self._plan = plan
        self._weather = weather
        self._stopwatch = stopwatch
        self._steps: dict[Correction, Step] = {
            layers.TROPOSPHERE: self._troposphere,
            layers.IONOSPHERE: functools.partial(self._ionosphere, ionospheric_delay_s),
            layers.IONOSPHERE_AZIMUTH: functools.partial(self._ionosphere, ionospheric_azimuth_shift_s),
            layers.SOLID_TIDE: self._solid_tide,
            layers.OCEAN_LOADING: self._ocean_loading,
            layers.BISTATIC: self._bistatic,
        }
        for correction in CORRECTIONS:
            if correction.function:
                function = pkgutil.resolve_name(f"setap.corrections.{correction.function}")
                self._steps[correction] = functools.partial(self._without_input, function)

    def nodes(self, burst: PlacedBurst) -> Nodes:
        """Place the nodes of `burst` on the terrain. A gap in the DEM or the geoid is an error."""
        plan = self._plan
        box = burst.footprint.terrain_box
        with self._stopwatch.timing("terrain"):
            terrain = plan.dem.window(box, plan.geoid.window(box))
        with self._stopwatch.timing("geolocation"):
            nodes = geolocate(burst.orbit, burst.grid.azimuth_time_s, burst.grid.range_time_s, terrain)
        if place := _first_gap(nodes, nodes.undulation_m):
            raise plan.geoid.gap(*place)
        if place := _first_gap(nodes, nodes.ground.ellipsoid_height_m):
            raise plan.dem.gap(*place, terrain.geoid)
        plan.dem.warn_of_unconverted_sea(nodes.ground.ellipsoid_height_m, nodes.undulation_m)
        return nodes

    def layers(self, burst: PlacedBurst, nodes: Nodes) -> dict[Layer, Floats]:
        """Compute the layers that are switched on, in their stored units. A gap in an input is an error."""
        computed: dict[Layer, Floats] = {}
        for correction in CORRECTIONS:
            if correction in self._plan.performed and not correction.computed_with:
                own = [one for one in LAYERS if correction in (one.correction, one.correction.computed_with)]
                with self._stopwatch.timing(correction.key):
                    computed.update(zip(own, self._steps[correction](burst, nodes), strict=True))
        return {
            layer: values for layer, values in computed.items() if layer.correction in self._plan.performed
        }

    def _troposphere(self, burst: PlacedBurst, nodes: Nodes) -> Sequence[Floats]:
        for store in self._weather:
            store.require(nodes.ground)
        columns = [store.columns(burst.footprint.ray_box) for store in self._weather]
        settings = self._plan.settings.troposphere
        return tropospheric_delay_s(nodes, columns, settings.method, settings.refractivity)

    def _ionosphere(
        self, function: Callable[..., Floats], burst: PlacedBurst, nodes: Nodes
    ) -> Sequence[Floats]:
        chosen = self._plan.ionosphere
        scale = self._plan.settings.ionosphere.scale
        assert chosen, "an enabled layer has its input"
        delay_s = function(nodes, chosen.maps, burst.grid.swath.radar_frequency_hz, scale)
        if place := _first_gap(nodes, delay_s):
            cause = (
                f"has no TEC value (9999, or outside the map) on the line of sight from {place_name(*place)}"
            )
            raise chosen.used[0].file.refusal(cause, "use CODE's global TEC maps, or --skip ionosphere")
        return [delay_s]

    @functools.cached_property
    def _bodies(self) -> SunAndMoon:
        # SPICE is imported by the first burst that needs it, while other threads compute.
        from setap.inputs.ephemeris import sun_and_moon

        scene = self._plan.scene
        return sun_and_moon(scene.span, scene.bursts[0].grid.lattice.epoch)

    def _solid_tide(self, burst: PlacedBurst, nodes: Nodes) -> Sequence[Floats]:
        return solid_tide_shifts_s(nodes, self._bodies)

    def _ocean_loading(self, burst: PlacedBurst, nodes: Nodes) -> Sequence[Floats]:
        chosen = self._plan.loading
        assert chosen, "an enabled layer has its input"
        if isinstance(chosen, ChosenModel):
            return harmonic_loading_shifts_s(nodes, chosen.harmonics)
        reach_m = self._plan.settings.ocean_loading.max_distance_km * 1000
        shifts_s = ocean_loading_shifts_s(nodes, chosen.sites, reach_m)
        if place := _first_gap(nodes, shifts_s[0]):
            raise out_of_reach(chosen.used[0].file, *place, reach_m)
        return shifts_s

    def _bistatic(self, burst: PlacedBurst, nodes: Nodes) -> Sequence[Floats]:
        reference_s = self._plan.bistatic_reference_s[burst.grid.slice]
        row_s = bistatic_shift_s(nodes.range_time_s, reference_s, burst.grid.swath)
        return [np.tile(row_s, (len(nodes.azimuth_time_s), 1))]

    def _without_input(self, function: LayerFunction, burst: PlacedBurst, nodes: Nodes) -> Sequence[Floats]:
        return function(nodes, burst.grid.swath, burst.grid.burst.under(self._plan.settings.doppler.rule))


def summarise(burst: PlacedBurst, nodes: Nodes, arrays: dict[str, Floats]) -> BurstSummary:
    """Return the values that the annotation records for `burst`, from its `nodes` and its stored `arrays`."""
    grid = burst.grid
    ends = np.ix_([0, -1], [0, -1])
    statistics = {}
    for layer in LAYERS:
        if (values := arrays.get(layer.variable)) is not None:
            statistics[layer] = Statistics(float(values.min()), float(values.mean()), float(values.max()))
    near, far = nodes.cos_incidence[:, [0, -1]].mean(axis=0)
    step_m = grid.lattice.range_step_s * SPEED_OF_LIGHT_M_S / 2
    least_deg, greatest_deg = np.degrees(np.arccos([nodes.cos_incidence.max(), nodes.cos_incidence.min()]))
    return BurstSummary(
        grid=grid,
        burst_id=burst_id(grid.swath, grid.burst, grid.slice.orbit_reference.relative_start),
        ground_speed_m_s=nodes.ground_speed_m_s,
        incidence_deg=(least_deg, greatest_deg),
        range_spacing_m=(step_m / np.sqrt(1 - near**2), step_m / np.sqrt(1 - far**2)),
        corners=GroundPoints(*(arrays[coordinate.variable][ends] for coordinate in layers.COORDINATES)),
        statistics=statistics,
    )


def _first_gap(nodes: Nodes, values: Floats) -> tuple[float, float] | None:
    """Return the latitude and longitude of the first node whose value is NaN."""
    if not np.isnan(values.sum()):
        return None
    at = np.unravel_index(np.isnan(values).argmax(), values.shape)
    return float(nodes.ground.latitude_deg[at]), float(nodes.ground.longitude_deg[at])
