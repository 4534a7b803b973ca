"""The summary of a product's recipe that a batch stores, so that the product may be moved away."""

import contextlib
import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from setap.errors import SetapError
from setap.model.layers import OCEAN_LOADING
from setap.product.read.recorded_settings import default_settings, differing_settings
from setap.settings.schema import is_recipe_setting

# A stored state omits the defaults of its release. This one gives a take the same levels as today's does.
_FORMER_DEFAULTS = {"fetch.weather": '"model-levels"'}


@dataclass(frozen=True)
class ProductRecord:
    """A product of the batch. The fields are a stored format.

    Attributes
    ----------
    path
        Where the product was written.
    swaths
        Its `swath_names`.
    provisional
        The roles whose input was provisional.
    slc_marks, settings
        Its `slc_marks` and `chosen_settings`. Both are None in a state of version 1.
    has_loading
        Whether it has ocean loading. It is None in a state before version 3.
    """

    path: str
    swaths: list[str]
    provisional: list[str]
    slc_marks: list[str] | None = None
    settings: dict[str, str] | None = None
    has_loading: bool | None = None

    def other_settings(self, chosen: Mapping[str, str]) -> list[str]:
        """Return the names of the settings that are known to differ from `chosen`."""
        return [] if self.settings is None else list(differing_settings(self.settings, chosen))

    def has_other_selection(self, chosen: Mapping[str, str]) -> bool:
        return selection_of(self.settings or {}) != selection_of(chosen)


def chosen_settings(settings: Mapping[str, str]) -> dict[str, str]:
    """Return the flattened `settings` that belong to the recipe and are not at their default."""
    return {
        name: _comparable(name, literal)
        for name, literal in settings.items()
        if literal not in (default_settings().get(name), _FORMER_DEFAULTS.get(name))
        and is_recipe_setting(name)
    }


def selection_of(chosen: Mapping[str, str]) -> dict[str, str]:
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
    """An area file may be edited in place, so its name does not identify the area."""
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


def swath_names(slc_swaths: Iterable[tuple[str, str]]) -> list[str]:
    """Return a recipe's `slc_swaths` as `ProductRecord` stores them: without the processing ID."""
    return sorted({f"{slc_name[:-5]}/{swath}" for slc_name, swath in slc_swaths})


def read_product_record(path: Path) -> ProductRecord:
    """Read the summary from one of setap's products. Raises `BadInputError` if the product is damaged."""
    # A pass with nothing to do never gets here, so it does not import the readers.
    from setap.product.read.recipe import read_recipe, slc_marks

    recipe = read_recipe(path)
    return ProductRecord(
        path=str(path),
        swaths=swath_names(recipe.slc_swaths),
        provisional=sorted(recipe.provisional_roles),
        slc_marks=sorted(slc_marks(recipe.inputs)),
        settings=chosen_settings(recipe.settings),
        has_loading=OCEAN_LOADING in recipe.performed,
    )


def refreshed(made: ProductRecord) -> ProductRecord:
    """Add the fields that version 1 of the state lacked, if the product is still there to be read."""
    if made.settings is None and Path(made.path).exists():
        with contextlib.suppress(SetapError):
            return read_product_record(Path(made.path))
    return made
