"""The value types and the base class of the settings' tables."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    create_model,
)

from setap.io.paths import expanded, written_path
from setap.model.layers import Correction


def _anchored(path: Path, info: ValidationInfo) -> Path:
    """Resolve a relative path from the settings file's folder, not from the working directory."""
    if "\0" in str(path):
        raise ValueError("should not contain a NUL character")
    return Path((info.context or {}).get("folder", ""), expanded(written_path(path)))


def listed(value: object) -> object:
    """Wrap a single string or path in a list."""
    return [value] if isinstance(value, str | os.PathLike) else value


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


AnchoredPath = Annotated[Path, AfterValidator(_anchored)]
PathList = Annotated[tuple[AnchoredPath, ...], BeforeValidator(listed)]
Number = Annotated[float, BeforeValidator(_not_boolean)]
Count = Annotated[int, BeforeValidator(_not_boolean)]


def setting(
    default: Any, description: str, example: Any = None, in_recipe: bool | None = None, **limits: Any
) -> Any:
    """Declare a key of a table, with the `description` that `setap config` prints above it.

    A key whose default is None is printed as a comment, with `example` as its value. `in_recipe` overrides
    the table's attribute of that name. `limits` are pydantic's constraints, such as `ge` and `le`.
    """
    return Field(
        default,
        description=description,
        examples=None if example is None else [example],
        json_schema_extra=None if in_recipe is None else {"in_recipe": in_recipe},
        **limits,
    )


class SettingsTable(BaseModel):
    """A TOML table. Its docstring is printed as its heading by `setap config`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    # Whether the table's settings change a product's arrays or form.
    in_recipe: ClassVar[bool] = False
    # The corrections whose method of computation the table selects.
    method_of: ClassVar[tuple[Correction, ...]] = ()


SomeTable = TypeVar("SomeTable", bound=SettingsTable)


def with_settings(fields: Mapping[str, Any]) -> Callable[[type[SomeTable]], type[SomeTable]]:
    """Make a class decorator that adds `fields`, each a pair of a type and a `setting`, to a table."""

    def extended(table: type[SomeTable]) -> type[SomeTable]:
        return create_model(
            table.__name__, __base__=table, __doc__=table.__doc__, __module__=table.__module__, **fields
        )

    return extended
