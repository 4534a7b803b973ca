"""Finding the takes that an earlier version recorded, that have other settings, or that are to be redone."""

import dataclasses
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from setap.errors import UsageError
from setap.messages import printable
from setap.operations.inbox import Entry, snapshot
from setap.operations.made import refreshed
from setap.operations.state import Record, State

_PRODUCT_NAME = re.compile(
    r"(?P<mission>S1[A-Z])_\w\w_\w{3}__\w{4}_\d{8}T\d{6}_\d{8}T\d{6}_\d{6}_(?P<take>[0-9A-F]{6})"
)


def migrated_records(state: State, entries: Mapping[str, Entry]) -> dict[str, Record]:
    """Return the stored records by key, after upgrading those of the inbox's takes.

    Records of version 1 are completed from the products that are still there, and are stored again.
    """
    records = state.records()
    migrated = {}
    for key in records.keys() & entries.keys():
        record = records[key]
        if record.signature is None and record.products:
            products = {stem: refreshed(made) for stem, made in record.products.items()}
            paths = [Path(made.path) for made in products.values() if made.slc_marks]
            # An SLC that is newer than its product may be another processing, so it must be examined.
            may_differ = paths and snapshot(entries[key].sources).touched_s > snapshot(paths).written_s
            signature = "unknown" if may_differ else entries[key].signature
            migrated[key] = dataclasses.replace(record, products=products, signature=signature)
    if migrated:
        state.migrate(migrated)
    return records | migrated


def outdated_takes(
    records: Mapping[str, Record], entries: Mapping[str, Entry], chosen: Mapping[str, str]
) -> dict[str, list[str]]:
    """Return the inbox's takes whose products differ from the `chosen_settings`, with the settings' names."""
    differing = {key: outdated_settings(records[key], chosen) for key in records.keys() & entries.keys()}
    return {key: names for key, names in differing.items() if names}


def outdated_settings(record: Record, chosen: Mapping[str, str]) -> list[str]:
    return sorted({name for made in record.products.values() for name in made.other_settings(chosen)})


def takes_to_redo(names: Sequence[str], entries: Mapping[str, Entry], outdated: Iterable[str]) -> set[str]:
    """Return the keys of the takes that the user asked to redo, or raise `UsageError` for an unknown name.

    A name is a key, the name of an SLC or a product, `all` or `outdated`, or a comma-separated list of these.
    """
    keys: set[str] = set()
    for name in (word.strip() for item in names for word in item.split(",")):
        product = _PRODUCT_NAME.search(name.upper())
        key = f"{product['mission']}_{product['take']}" if product else name.upper()
        if name.lower() == "all":
            keys.update(entries)
        elif name.lower() == "outdated":
            keys.update(outdated)
        elif key in entries:
            keys.add(key)
        else:
            raise UsageError(
                f"--redo {printable(name)}: the inbox has no such take",
                "give all, outdated, or a key that --dry-run lists, such as "
                f"{min(entries, default='S1A_0609E3')}",
            )
    return keys
