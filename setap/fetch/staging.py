"""Copying all that a run needs into one folder, for a machine with no network."""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from setap.errors import OutputError
from setap.geometry.ellipsoid import geodetic_to_ecef
from setap.geometry.orbit import norm
from setap.inputs.provenance import UsedInput
from setap.inputs.slc.takes import FoundTake
from setap.io.atomic import atomic_file
from setap.io.input_file import InputFile
from setap.model.places import GroundPoints
from setap.model.provenance import Role
from setap.processing.ensure import resolve_all_inputs
from setap.processing.resolve_inputs import ResolvedInputs, require_complete
from setap.processing.scene import place_scene, take_grids
from setap.processing.sources import Supplier
from setap.settings.processing import Inputs
from setap.settings.schema import Settings

log = logging.getLogger(__name__)

_SITE_SPACING_M = 25e3


def stage(sources: Sequence[Path], folder: Path, settings: Settings, supplier: Supplier | None) -> None:
    """Fill `folder` with a subfolder for each kind of input. SLC pixels are not copied.

    An existing file with the same name but other content raises `OutputError`.
    """
    all_resolved = resolve_all_inputs(sources, settings, supplier)
    require_complete(all_resolved)
    for resolved in all_resolved:
        for file, target in _places(resolved):
            _copy(file, folder / target)
    # The folder must be sufficient by itself, so it is checked as the other machine will see it.
    orbit = [choice for choice in settings.inputs.orbit if choice == "annotation"]
    require_complete(
        resolve_all_inputs(
            [folder], settings.model_copy(update={"inputs": Inputs.model_validate({"orbit": orbit})})
        )
    )


def _places(resolved: ResolvedInputs) -> Iterator[tuple[InputFile, Path]]:
    for found in resolved.found.slices:
        safe = Path(Role.SLC, f"{found.slice.name}.SAFE")
        taken: Counter[str] = Counter()
        for file in dict.fromkeys(file for _, file in found.annotations):
            # Different subsets of one slice may have files with the same name.
            name = _safe_name(file.name)
            folder = safe / f"cut-{taken[name]}" if taken[name] else safe / "annotation"
            taken[name] += 1
            yield file, folder / name
        # ASF's XML holds the manifest with the annotations.
        if found.manifest and all(file != found.manifest for _, file in found.annotations):
            yield found.manifest, safe / "manifest.safe"
    slc_files = {used.file for used in resolved.found.used}
    for role, files in resolved.used.items():
        for file in (used.file for used in files if used.file not in slc_files):
            # The folder name of one of ESA's auxiliary products states its satellite and date.
            product = [part for part in file.parts[:-1] if re.match(r"S1._AUX_", part)][-1:]
            yield file, Path(role, *(_safe_name(part.removesuffix(".zip")) for part in (*product, file.name)))


def _safe_name(name: str) -> str:
    return name.lstrip(".") or "_"


def _copy(file: InputFile, target: Path) -> None:
    if target.exists():
        if len({UsedInput(one, Role.SLC).record().sha256 for one in (file, InputFile(target))}) > 1:
            raise OutputError(
                f"exists, and differs from {file}", "choose a new folder with -o", subject=target
            )
        return
    with atomic_file(target) as draft, draft.open("wb") as copy:
        for block in file.blocks():
            copy.write(block)


def loading_sites(takes: Sequence[FoundTake], settings: Settings) -> GroundPoints:
    """Return grid nodes about 25 km apart, at which to request ocean loading coefficients."""
    ground = GroundPoints.joined(
        [place_scene(one.take, take_grids(one.take, settings.grid), None).ground for one in takes]
    )
    position_ecef_m = geodetic_to_ecef(ground.latitude_deg, ground.longitude_deg, 0.0)
    kept = np.zeros(len(position_ecef_m), bool)
    for k, point_m in enumerate(position_ecef_m):
        kept[k] = norm(position_ecef_m[kept] - point_m).min(initial=np.inf) > _SITE_SPACING_M
    return ground.where(kept)
