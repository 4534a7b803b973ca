"""What a batch remembers, in SQLite so that it survives a crash."""

import contextlib
import dataclasses
import json
import sqlite3
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from setap.errors import OutputError
from setap.files.atomic import refusing_output
from setap.files.locks import held_lock
from setap.files.names import printable
from setap.operations.inbox import Holdings, read_holdings
from setap.operations.made import Made

# Version 2 adds the table of notices, and fields to a record that have defaults.
_VERSION = 2
_TABLES = """
CREATE TABLE IF NOT EXISTS takes (key TEXT PRIMARY KEY, record TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS zips (signature TEXT PRIMARY KEY, holdings TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS notices (subject TEXT PRIMARY KEY, text TEXT NOT NULL);
"""


@dataclass(frozen=True)
class Failure:
    """Why a take failed.

    It stands while `fingerprint` is that of the settings, the take's files and the `blamed` ones.
    """

    reason: str
    fingerprint: str
    blamed: list[str]


@dataclass(frozen=True)
class Record:
    """What is known of a take.

    `members` are those that are done, and `signature` is that of its SLC files at that time; None in a state
    of version 1. `deaths` counts the runs in a row that died on this take. `redo` stays set until the
    products that the user asked to have anew are made.
    """

    members: list[str] = field(default_factory=list)
    products: dict[str, Made] = field(default_factory=dict)
    failure: Failure | None = None
    deaths: int = 0
    signature: str | None = None
    redo: bool = False

    @classmethod
    def from_json(cls, text: str) -> "Record":
        """Return the record that `State.store` wrote as `text`."""
        stored = json.loads(text)
        stored["products"] = {stem: Made(**made) for stem, made in stored["products"].items()}
        stored["failure"] = stored["failure"] and Failure(**stored["failure"])
        return cls(**stored)


class State:
    """The records of a batch in the open `database`, with their locks in `folder`.

    One take is worked on by one run at a time, under its `claim`.
    """

    def __init__(self, folder: Path, database: sqlite3.Connection) -> None:
        self._folder = folder
        self._database = database

    def records(self) -> dict[str, Record]:
        """Return the records of all takes, by key."""
        return {key: Record.from_json(text) for key, text in self._database.execute("SELECT * FROM takes")}

    def record(self, key: str) -> Record:
        """Return the record of the take `key`; an empty one if it is unknown."""
        row = self._database.execute("SELECT record FROM takes WHERE key = ?", (key,)).fetchone()
        return Record.from_json(row[0]) if row else Record()

    def store(self, key: str, record: Record) -> None:
        """Store `record` as that of the take `key`, in place of any earlier one."""
        self._database.execute(
            "REPLACE INTO takes VALUES (?, ?)", (key, json.dumps(dataclasses.asdict(record)))
        )

    def migrate(self, records: Mapping[str, Record]) -> None:
        """Store `records` at once, each only if no other run has given its take a signature meanwhile."""
        self._database.execute("BEGIN IMMEDIATE")
        with self._database:
            for key, record in records.items():
                if self.record(key).signature is None:
                    self.store(key, record)

    def is_news(self, subject: str, text: str) -> bool:
        """Tell whether `text` differs from what was last noted of `subject`, and note it."""
        row = self._database.execute("SELECT text FROM notices WHERE subject = ?", (subject,)).fetchone()
        if text == (row[0] if row else ""):
            return False
        self._database.execute("REPLACE INTO notices VALUES (?, ?)", (subject, text))
        return True

    def claim(self, key: str) -> contextlib.AbstractContextManager[None]:
        """Return a context that holds the lock of the take `key`.

        Raises
        ------
        filelock.Timeout
            On entering it, if another run holds the lock.
        """
        return held_lock(self._folder / f"{key}.lock", wait=False)

    def holdings_of(self, path: Path) -> Holdings:
        """Return what the zip or XML file at `path` holds, reading it only once while it stays the same."""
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
    """Open the state in `folder`, making or upgrading it if need be.

    With `read_only` it is a copy in memory: nothing is made or changed on disk.

    Raises
    ------
    OutputError
        If it cannot be used, or a later setap wrote it.
    """
    path = folder / "state.sqlite"
    try:
        if not read_only:
            with refusing_output(folder):
                folder.mkdir(parents=True, exist_ok=True)
                # SQLite would make it 644 whatever the umask, and shut out the rest of the group.
                with contextlib.suppress(FileExistsError):
                    path.touch(exist_ok=False)
        place = ":memory:" if read_only else path
        with contextlib.closing(sqlite3.connect(place, timeout=60, isolation_level=None)) as database:
            if read_only and path.exists():
                uri = f"{path.absolute().as_uri()}?mode=ro"
                with contextlib.closing(sqlite3.connect(uri, timeout=60, uri=True)) as stored:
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
            "check its permissions, the free space and that its file system has locks, or restore it; "
            "without it, moved products are made again"
        )
        raise OutputError(f"{printable(str(path))}: cannot be used ({error}); {remedy}") from error
