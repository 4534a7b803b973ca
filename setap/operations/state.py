"""What a batch remembers, in SQLite so that it survives a crash."""

import contextlib
import dataclasses
import json
import sqlite3
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import filelock

from setap.errors import OutputError
from setap.files.atomic import refusing_output
from setap.files.locks import held_lock
from setap.operations.inbox import UNREADABLE, Holdings, read_holdings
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
    """Why a take got no product.

    It stands while `fingerprint` is that of the settings and files that it rests on, the `blamed` ones too.
    """

    reason: str
    fingerprint: str
    blamed: list[str]


@dataclass(frozen=True)
class Claim:
    """The run that is working on a take, and since when, in seconds since 1970."""

    host: str
    process: int
    since_s: float


@dataclass(frozen=True)
class Record:
    """What is known of a take.

    `members` are those that are done, and `signature` is that of its SLC files at that time; None in a state
    of version 1. `deaths` counts the runs in a row that died on this take. `redo` stays set until the
    products that the user asked to have anew are made, and `redone` holds the stems of those that are.
    `missed` is set if the selection has no burst of the take, and stands like a failure. `claim` means
    something only while the take's lock is held.
    """

    members: list[str] = field(default_factory=list)
    products: dict[str, Made] = field(default_factory=dict)
    failure: Failure | None = None
    deaths: int = 0
    signature: str | None = None
    redo: bool = False
    redone: list[str] = field(default_factory=list)
    missed: Failure | None = None
    claim: Claim | None = None

    @classmethod
    def from_json(cls, text: str) -> "Record":
        """Return the record that `State.store` wrote as `text`."""
        stored = json.loads(text)
        stored["products"] = {stem: Made(**made) for stem, made in stored["products"].items()}
        for name, kind in ("failure", Failure), ("missed", Failure), ("claim", Claim):
            if stored.get(name):
                stored[name] = kind(**stored[name])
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

    def notice(self, subject: str) -> str:
        """Return what was last noted of `subject`; an empty text if nothing."""
        row = self._database.execute("SELECT text FROM notices WHERE subject = ?", (subject,)).fetchone()
        return str(row[0]) if row else ""

    def notices(self, prefix: str) -> dict[str, str]:
        """Return what is noted of the subjects that begin with `prefix`, by the rest of their names."""
        rows = self._database.execute("SELECT * FROM notices WHERE instr(subject, ?) = 1", (prefix,))
        return {subject.removeprefix(prefix): text for subject, text in rows}

    def record_if_changed(self, subject: str, text: str) -> bool:
        """Tell whether `text` differs from what was last noted of `subject`, and note it."""
        if text == self.notice(subject):
            return False
        if text:
            self._database.execute("REPLACE INTO notices VALUES (?, ?)", (subject, text))
        else:
            self._database.execute("DELETE FROM notices WHERE subject = ?", (subject,))
        return True

    @contextlib.contextmanager
    def claim(self, key: str) -> Iterator[None]:
        """Hold the lock of the take `key` while the block runs.

        Raises
        ------
        filelock.Timeout
            If another run holds it.
        OutputError
            If it cannot be made.
        """
        with contextlib.ExitStack() as stack:
            try:
                stack.enter_context(held_lock(self._folder / f"{key}.lock", wait=False))
            except filelock.Timeout:
                raise
            except OSError as error:
                raise OutputError(
                    f"cannot be written ({error.strerror})",
                    "check its permissions and free space, or set batch.state elsewhere",
                    subject=self._folder,
                ) from error
            yield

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
        # What could not be read may be readable now, with the same size and time.
        if row is not None and UNREADABLE not in row[0]:
            return [(key, member) for key, member in json.loads(row[0])]
        holdings = read_holdings(path)
        if row is None or row[0] != json.dumps(holdings):
            self._database.execute("REPLACE INTO zips VALUES (?, ?)", (signature, json.dumps(holdings)))
        return holdings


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
                raise OutputError("was written by a later setap", "use that one", subject=path)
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
        raise OutputError(f"cannot be used ({error})", remedy, subject=path) from error
