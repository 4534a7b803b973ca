"""What a batch keeps of a product's recipe, so that it still knows it after the product has been moved."""

import contextlib
import functools
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from setap.errors import SetapError
from setap.model.slc import DataTake
from setap.settings.schema import Settings
from setap.settings.toml import flattened

# The settings that change a product's arrays or its form, by the start of their names.
_RECIPE_SETTINGS = (
    "inputs.",
    "selection.",
    "output.per_slice",
    "output.zip",
    "layers.",
    "grid.",
    "troposphere.",
    "ionosphere.",
    "doppler.",
    "ocean_loading.",
    "terrain.",
    "calibration.",
    "fetch.weather",
)
# Archives grow, and what `like` sets shows in the other settings.
_NOT_RECIPE_SETTINGS = ("inputs.aux", "inputs.like")


@dataclass(frozen=True)
class Made:
    """A product, wherever it is now.

    Attributes
    ----------
    path
        Where it was written.
    swaths
        The swaths of slices that it holds.
    provisional
        The roles whose input was provisional.
    slc_marks
        Texts that change with the processing of its SLCs. None in a state of version 1.
    settings
        Its `chosen_settings`. None in a state of version 1.
    """

    path: str
    swaths: list[str]
    provisional: list[str]
    slc_marks: list[str] | None = None
    settings: dict[str, str] | None = None

    def other_settings(self, chosen: Mapping[str, str]) -> list[str]:
        """Return the names of the settings in which it differs from `chosen`, as far as that is known."""
        own = chosen if self.settings is None else self.settings
        return sorted(name for name in {*own, *chosen} if own.get(name) != chosen.get(name))

    def has_other_selection(self, chosen: Mapping[str, str]) -> bool:
        """Tell whether its bursts were chosen otherwise than the `chosen` settings do."""
        return selection_of(self.settings or {}) != selection_of(chosen)


def chosen_settings(settings: Mapping[str, str]) -> dict[str, str]:
    """Return those of the flattened `settings` that shape a product and are not at their default."""
    return {
        name: _comparable(name, literal)
        for name, literal in settings.items()
        if name.startswith(_RECIPE_SETTINGS)
        and name not in _NOT_RECIPE_SETTINGS
        and literal != _defaults().get(name)
    }


def selection_of(chosen: Mapping[str, str]) -> dict[str, str]:
    """Return those of the `chosen` settings that choose bursts."""
    return {name: literal for name, literal in chosen.items() if name.startswith("selection.")}


def _comparable(name: str, literal: str) -> str:
    if name.startswith("inputs."):
        return _file_names(literal)
    if name == "selection.area" and isinstance(path := json.loads(literal), str):
        return _content_mark(Path(path))
    if name in ("selection.swaths", "selection.burst_ids"):
        return json.dumps(sorted(json.loads(literal)))
    return literal


def _content_mark(path: Path) -> str:
    """An area's file is edited in place, so its name does not tell which area it is."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return path.name


def _file_names(literal: str) -> str:
    """The same file may be named by a relative path in one run and an absolute one in the next."""
    with contextlib.suppress(ValueError):
        return ", ".join(Path(path).name for path in json.loads(literal))
    return literal


@functools.cache
def _defaults() -> dict[str, str]:
    return dict(flattened(Settings()))


def swaths_of(take: DataTake) -> list[str]:
    """Return the swaths of the slices of `take`, as `Made.swaths` names them."""
    return [
        _swath_name(piece.name, swath.name) for piece in take.slices for swath in piece.swaths if swath.bursts
    ]


def _swath_name(slc_name: str, swath: str) -> str:
    return f"{slc_name[:-5]}/{swath}"


def describe(path: Path) -> Made:
    """Read from setap's product at `path` what a batch keeps of it.

    Raises
    ------
    BadInputError
        If it is damaged.
    """
    # A pass with nothing to do never gets here, and need not import the readers.
    from setap.product.read.recipe import read_recipe, slc_marks

    recipe = read_recipe(path)
    return Made(
        path=str(path),
        swaths=sorted({_swath_name(*pair) for pair in recipe.slc_swaths}),
        provisional=sorted(recipe.provisional_roles),
        slc_marks=sorted(slc_marks(recipe.inputs)),
        settings=chosen_settings(recipe.settings),
    )


def refreshed(made: Made) -> Made:
    """Return `made` with what version 1 of the state lacked, if the product is still there to tell it."""
    if made.settings is None and Path(made.path).exists():
        with contextlib.suppress(SetapError):
            return describe(Path(made.path))
    return made
