"""Settings from TOML text and from flags, and back to TOML."""

import difflib
import json
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from setap.errors import UsageError, combined
from setap.settings.schema import Settings

Tables = Mapping[str, Mapping[str, Any]]

_SEE_EXAMPLE = "`setap config` prints an example"


def parse_settings(text: str, path: Path) -> Settings:
    """Parse the TOML `text` of the file at `path`. Relative paths start at that file's folder."""
    try:
        tables = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "write Windows paths in single quotes; " if "\\" in text else ""
        raise UsageError(f"is not valid TOML ({error})", hint + _SEE_EXAMPLE, subject=path) from None
    return _validated(tables, str(path), path.absolute().parent)


def overridden(settings: Settings, tables: Tables) -> Settings:
    """Return `settings` with the values of `tables` on top. None stands for a value that was not given."""
    return _merged(settings.model_dump(exclude_unset=True), tables)


def with_defaults(settings: Settings, tables: Tables) -> Settings:
    """Return `settings` with the values of `tables` wherever the user set none."""
    return _merged(tables, settings.model_dump(exclude_unset=True))


def default_toml() -> str:
    """Return the defaults as TOML text, each with a comment."""
    lines = [
        "# Settings of setap. Pass the file with --config. Command-line options override it.",
        "# Relative paths start at the folder of this file.",
    ]
    for name, table in Settings():
        lines += ["", f"# {type(table).__doc__}", f"[{name}]"]
        for key, field in type(table).model_fields.items():
            # A value in the file would count as set, and then the output folder would be the file's own.
            commented = field.default is None or field.default == Path()
            value = field.examples[0] if field.examples else field.default
            assignment = f"{key} = {_literal(value)}"
            lines += [f"# {field.description}", f"# {assignment}" if commented else assignment]
    return "\n".join(lines) + "\n"


def flattened(settings: Settings) -> Iterator[tuple[str, str]]:
    """Yield each of the `settings` that has a value, as its dotted name and its TOML literal."""
    for name, table in settings:
        for key, value in table:
            if value is not None:
                yield f"{name}.{key}", _literal(value)


def _merged(lower: Tables, upper: Tables) -> Settings:
    merged: dict[str, dict[str, Any]] = {}
    for tables in lower, upper:
        for name, table in tables.items():
            given = {key: value for key, value in table.items() if value is not None}
            merged.setdefault(name, {}).update(given)
    return _validated(merged, "", Path())


def _validated(tables: Mapping[str, Any], source: str, folder: Path) -> Settings:
    try:
        return Settings.model_validate(tables, context={"folder": folder})
    except ValidationError as failure:
        raise combined([_usage_error(error, source) for error in failure.errors()]) from None


def _usage_error(error: Mapping[str, Any], source: str) -> UsageError:
    location = error["loc"]
    name = ".".join(map(str, location[:2])).encode("unicode_escape").decode("ascii")
    if error["type"] != "extra_forbidden":
        cause = error["msg"].removeprefix("Value error, ")
        return UsageError(f"{name or 'settings'}: {cause}", _SEE_EXAMPLE, subject=source)
    tables: dict[str, BaseModel] = dict(Settings())
    known = [f"{table}.{key}" for table in tables for key in type(tables[table]).model_fields]
    same_key = [dotted for dotted in known if dotted.endswith(f".{location[-1]}")]
    close = same_key or difflib.get_close_matches(name.lower(), [*known, *tables], 1, 0.5)
    remedy = f"did you mean {close[0]}?" if close else "`setap config` lists all settings"
    return UsageError(f"unknown setting {name}", remedy, subject=source)


def _literal(value: object) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_literal(key)} = {_literal(item)}' for key, item in value.items())} }}"
    return json.dumps(str(value) if isinstance(value, Path) else value, ensure_ascii=False)
