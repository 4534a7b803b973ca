"""Choosing one input among the available files, and fetching it if none is adequate."""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol, TypeVar

from setap.errors import MissingInputError, NotYetAvailableError, SetapError
from setap.inputs.discovery import Inventory, discover
from setap.inputs.kinds import AUXILIARY
from setap.inputs.provenance import UsedInput
from setap.inputs.terrain.selection import Dem
from setap.model.provenance import Role
from setap.model.slc import DataTake
from setap.model.times import TimeSpan
from setap.processing.scene import Scene
from setap.processing.sources import Need, Supplier
from setap.settings.processing import Inputs

log = logging.getLogger(__name__)


class _Choice(Protocol):
    @property
    def used(self) -> tuple[UsedInput, ...]: ...


Choice = TypeVar("Choice", bound=_Choice)


def may_fetch(role: Role, inputs: Inputs) -> bool:
    """Return whether a missing input may be downloaded. One that the user names is never downloaded."""
    return role in AUXILIARY and AUXILIARY[role].spec.download == "if missing" and not getattr(inputs, role)


def own_copy(inventory: Inventory) -> Inventory:
    """Return a copy of `inventory` to which one data take can add its downloads."""
    return defaultdict(list, {kind: list(files) for kind, files in inventory.items()})


@dataclass(kw_only=True)
class Chooser:
    """Chooses the inputs of one take, and records the used files or the problem of each role.

    Attributes
    ----------
    span
        The time span of the take's grid.
    files
        The candidates. Downloads are added to them.
    supplier
        None if nothing may be downloaded.
    scene
        None until the orbit has been chosen, which is needed to place the scene.
    """

    take: DataTake
    span: TimeSpan
    inputs: Inputs
    files: Inventory
    supplier: Supplier | None
    scene: Scene | None = None
    used: dict[Role, tuple[UsedInput, ...]] = field(default_factory=dict)
    problems: dict[Role, SetapError] = field(default_factory=dict)

    def choose(self, role: Role, select: Callable[[], Choice], span: TimeSpan | None = None) -> Choice | None:
        """Return what `select` picks from `files`, or record its error and return None.

        A download covers the time of the grid, or `span` if that is given.
        """
        try:
            if self.supplier and may_fetch(role, self.inputs):
                choice = self._select_or_fetch(role, select, self.supplier, span or self.span)
            else:
                choice = select()
        except SetapError as error:
            self.problems[role] = error
            return None
        self.used[role] = choice.used
        for used in choice.used:
            if used.provisional:
                text = "%s: a provisional input is used (%s); the final version is more accurate"
                log.warning(text, used.file, used.quality)
        return choice

    def fetch_optional(self, role: Role) -> SetapError | None:
        """Add the download for `role` to `files`, if downloads are on and the user named no such input.

        The input is optional, so an error is returned for the caller to report.
        """
        if self.supplier and not getattr(self.inputs, role):
            try:
                self._add(self.supplier(Need(role, self.take, self.span, self.scene, has_provisional=False)))
            except SetapError as error:
                return error
        return None

    def _add(self, paths: Sequence[Path]) -> Inventory:
        fetched = discover(paths, archived=True)
        for kind, files in fetched.items():
            self.files[kind] += [file for file in files if file not in self.files[kind]]
        return fetched

    def _select_or_fetch(
        self, role: Role, select: Callable[[], Choice], supplier: Supplier, span: TimeSpan
    ) -> Choice:
        try:
            choice = select()
        except MissingInputError:
            choice = None
        in_doubt = isinstance(choice, Dem) and not choice.is_certain
        if choice and not in_doubt and not any(used.provisional for used in choice.used):
            return choice
        try:
            paths = supplier(Need(role, self.take, span, self.scene, has_provisional=choice is not None))
        except (NotYetAvailableError, MissingInputError) as error:
            if choice is None or in_doubt:
                raise
            log.warning("No better input could be downloaded: %s", error)
            return choice
        fetched = self._add(paths)
        try:
            return select()
        except MissingInputError as error:
            log.warning("Using the downloaded %s input instead of the local one: %s", role, error.problem)
            self.files |= fetched
            return select()
