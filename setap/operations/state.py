"""What a batch remembers, in SQLite so that it survives a crash."""

import contextlib
import dataclasses
import json
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from setap.errors import OutputError
from setap.inputs.files import printable
from setap.operations.inbox import Holdings, read_holdings
from setap.product.publish import held_lock, refusing_output

_VERSION = 1
_TABLES = """
CREATE TABLE IF NOT EXISTS takes (key TEXT PRIMARY KEY, record TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS zips (signature TEXT PRIMARY KEY, holdings TEXT NOT NULL);
"""


@dataclass(frozen=True)
class Made:
    """A product, wherever it is now: the swaths of slices in it, and the roles that were provisional."""

    path: str
    swaths: list[str]
    provisional: list[str]


@dataclass(frozen=True)
class Failure:
    """It stands while `fingerprint` is that of the settings, the take's files and the `blamed` ones."""

    reason: str
    fingerprint: str
    blamed: list[str]


@dataclass(frozen=True)
class Record:
    """`members` are those that are done. `deaths` counts the runs in a row that died on this take."""

    members: list[str] = field(default_factory=list)
    products: dict[str, Made] = field(default_factory=dict)
    failure: Failure | None = None
    deaths: int = 0

    @classmethod
    def from_json(cls, text: str) -> "Record":
        stored = json.loads(text)
        products = {stem: Made(**made) for stem, made in stored["products"].items()}
        return cls(
            stored["members"], products, stored["failure"] and Failure(**stored["failure"]), stored["deaths"]
        )


class State:
    """One take is worked on by one run at a time, under its `claim`."""

    def __init__(self, folder: Path, database: sqlite3.Connection) -> None:
        self._folder, self._database = folder, database

    def records(self) -> dict[str, Record]:
        return {key: Record.from_json(text) for key, text in self._database.execute("SELECT * FROM takes")}

    def record(self, key: str) -> Record:
        row = self._database.execute("SELECT record FROM takes WHERE key = ?", (key,)).fetchone()
        return Record.from_json(row[0]) if row else Record()

    def store(self, key: str, record: Record) -> None:
        self._database.execute(
            "REPLACE INTO takes VALUES (?, ?)", (key, json.dumps(dataclasses.asdict(record)))
        )

    def claim(self, key: str) -> contextlib.AbstractContextManager[None]:
        """Raises filelock.Timeout if another run holds it."""
        return held_lock(self._folder / f"{key}.lock", wait=False)

    def holdings_of(self, path: Path) -> Holdings:
        """What a zip holds, read only once while it stays the same."""
        try:
            status = path.stat()
        except OSError:
            return []
        signature = json.dumps([str(path), status.st_size, status.st_mtime_ns])
        row: Any = self._database.execute(
            "SELECT holdings FROM zips WHERE signature = ?", (signature,)
        ).fetchone()
        if row is None:
            row = (json.dumps(read_holdings(path)),)
            self._database.execute("REPLACE INTO zips VALUES (?, ?)", (signature, row[0]))
        return [(key, member) for key, member in json.loads(row[0])]


@contextlib.contextmanager
def open_state(folder: Path, read_only: bool = False) -> Iterator[State]:
    """With `read_only`, a copy in memory: nothing is made or changed on disk."""
    path = folder / "state.sqlite"
    try:
        if not read_only:
            with refusing_output(folder):
                folder.mkdir(parents=True, exist_ok=True)
        with contextlib.closing(
            sqlite3.connect(":memory:" if read_only else path, timeout=60, isolation_level=None)
        ) as database:
            if read_only and path.exists():
                with contextlib.closing(
                    sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", timeout=60, uri=True)
                ) as stored:
                    stored.backup(database)
            (version,) = database.execute("PRAGMA user_version").fetchone()
            if version > _VERSION:
                raise OutputError(f"{printable(str(path))}: was written by a later setap; use that one")
            if version < _VERSION:
                database.executescript(
                    f"BEGIN IMMEDIATE; {_TABLES} PRAGMA user_version = {_VERSION}; COMMIT;"
                )
            yield State(folder, database)
    except sqlite3.Error as error:
        remedy = (
            "check its permissions and the free space, or restore it; without it, "
            "moved products are made again"
        )
        raise OutputError(f"{printable(str(path))}: cannot be used ({error}); {remedy}") from error
