"""The kinds of value that settings have."""

import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
)

from setap.files.home import expanded
from setap.files.names import written_path


def _anchored(path: Path, info: ValidationInfo) -> Path:
    """A relative path in a settings file is meant from that file's folder, wherever cron starts us."""
    if "\0" in str(path):
        raise ValueError("should not hold a NUL character")
    return Path((info.context or {}).get("folder", ""), expanded(written_path(path)))


def listed(value: object) -> object:
    """Put `value` in a list if it is a lone string or path; return anything else as it is."""
    return [value] if isinstance(value, str | os.PathLike) else value


def _no_switch(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


AnchoredPath = Annotated[Path, AfterValidator(_anchored)]
Paths = Annotated[tuple[AnchoredPath, ...], BeforeValidator(listed)]
Number = Annotated[float, BeforeValidator(_no_switch)]
Count = Annotated[int, BeforeValidator(_no_switch)]


def setting(default: Any, description: str, example: Any = None, **limits: Any) -> Any:
    """Declare a key of a table.

    Parameters
    ----------
    default
        Its default. A key whose default is None is printed as a comment.
    description
        The sentence that `setap config` prints above it.
    example
        The value that is printed in such a comment.
    **limits
        Pydantic's constraints, such as `ge` and `le`.
    """
    return Field(default, description=description, examples=None if example is None else [example], **limits)


class Table(BaseModel):
    """A TOML table. Its docstring heads it in the output of `setap config`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)
