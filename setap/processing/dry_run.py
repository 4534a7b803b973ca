"""The result of a dry run: which inputs were found, and which are missing."""

from dataclasses import dataclass
from typing import Literal

from setap.errors import MissingInputError
from setap.messages import printable
from setap.model.layers import CORRECTIONS, OCEAN_LOADING
from setap.model.provenance import Role
from setap.processing.resolve_inputs import ResolvedInputs
from setap.processing.reuse import closest_product
from setap.product.names import product_stem

InputState = Literal["found", "provisional", "not needed", "to fetch", "missing", "refused"]
# These roles get a row only if they are used or have a problem.
_RARE = (Role.SCF, Role.TIDE_MODEL)
_TO_FETCH = "from the cache or the network"


@dataclass(frozen=True)
class InputStatus:
    """One row of the table: the state of a role's input, a description, and the paths of its files."""

    role: Role
    state: InputState
    detail: str
    files: list[str]


@dataclass(frozen=True)
class DryRun:
    """The dry run of one product, whose name is given without its checksum.

    `existing` is the product that a run would reuse, and `differences` says why an earlier product cannot be
    reused. `exit_code` is the code that missing or refused inputs would give.
    """

    product: str
    bursts: int
    layers: list[str]
    inputs: list[InputStatus]
    existing: str | None
    exit_code: int
    differences: list[str]


def dry_run_report(resolved: ResolvedInputs) -> DryRun:
    in_play = {*resolved.used, *resolved.problems}
    performed = set(resolved.performed)
    if resolved.awaits_tide_model:
        in_play.add(Role.TIDE_MODEL)
        performed.add(OCEAN_LOADING)
    rows = [_input_status(resolved, role) for role in Role if role not in _RARE or role in in_play]
    codes = [resolved.problems[row.role].exit_code for row in rows if row.state in ("missing", "refused")]
    closest = closest_product(resolved)
    reused = closest.path if closest and closest.is_reusable else None
    return DryRun(
        product=product_stem(resolved.take),
        bursts=len(resolved.grids),
        layers=[correction.key for correction in CORRECTIONS if correction in performed],
        inputs=rows,
        existing=printable(str(reused)) if reused else None,
        exit_code=0 if reused else min(codes, default=0),
        differences=list(map(printable, closest.differences)) if closest else [],
    )


def _input_status(resolved: ResolvedInputs, role: Role) -> InputStatus:
    if problem := resolved.problems.get(role):
        state: InputState = "missing" if isinstance(problem, MissingInputError) else "refused"
        if state == "missing" and resolved.settings.fetch.enabled and resolved.may_fetch(role):
            return InputStatus(role, "to fetch", _TO_FETCH, [])
        return InputStatus(role, state, str(problem), [])
    if role is Role.TIDE_MODEL and resolved.awaits_tide_model:
        return InputStatus(role, "to fetch", _TO_FETCH, [])
    if role not in resolved.used:
        return InputStatus(role, "not needed", "", [])
    used = resolved.used[role]
    names = [printable(one.file.name) for one in used]
    qualities = "; ".join(dict.fromkeys(one.quality for one in used if one.quality))
    listing = ", ".join(names) if len(names) <= 2 else f"{len(names)} files"
    detail = f"{listing} ({qualities})" if qualities else listing or _WITHOUT_FILES.get(role, "")
    state = "provisional" if any(one.provisional for one in used) else "found"
    return InputStatus(role, state, detail, [str(one.file) for one in used])


_WITHOUT_FILES = {
    Role.CALIBRATION: "ESA's current constants, or the settings",
    Role.DEM: "no tiles are needed: the scene is all sea",
}
