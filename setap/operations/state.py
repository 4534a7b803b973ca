"""The state of a batch, kept in SQLite so that it survives a crash."""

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
from setap.io.atomic import refusing_output
from setap.io.locks import held_lock
from setap.operations.inbox import UNREADABLE, Holdings, read_holdings
from setap.operations.product_record import ProductRecord

# Version 2 adds the table of notices. Versions 2 and 3 add fields with defaults to a record.
_VERSION = 3
_TABLES = """
CREATE TABLE IF NOT EXISTS takes (key TEXT PRIMARY KEY, record TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS zips (signature TEXT PRIMARY KEY, holdings TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS notices (subject TEXT PRIMARY KEY, text TEXT NOT NULL);
"""


@dataclass(frozen=True)
class Failure:
    """Why a take has no product.

    It remains valid while `fingerprint` matches the settings, the take's files and the `blamed` files.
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
class TakeRecord:
    """What is known of a take. The fields are a stored format.

    Attributes
    ----------
    members, signature
        Those of the inbox's entry when the take was finished. The signature is None in a state of version 1.
    deaths
        The number of consecutive runs that crashed on this take.
    redo, redone
        Whether a requested redo is unfinished, and the stems of the products that it has made.
    missed
        Set if the selection has no burst of the take. It expires like a failure.
    claim
        Valid only while the take's lock is held.
    """

    members: list[str] = field(default_factory=list)
    products: dict[str, ProductRecord] = field(default_factory=dict)
    failure: Failure | None = None
    deaths: int = 0
    signature: str | None = None
    redo: bool = False
    redone: list[str] = field(default_factory=list)
    missed: Failure | None = None
    claim: Claim | None = None

    @classmethod
    def from_json(cls, text: str) -> "TakeRecord":
        stored = json.loads(text)
        stored["products"] = {stem: ProductRecord(**made) for stem, made in stored["products"].items()}
        for name, kind in ("failure", Failure), ("missed", Failure), ("claim", Claim):
            if stored.get(name):
                stored[name] = kind(**stored[name])
        return cls(**stored)


class BatchState:
    """The records of a batch, with their locks in `folder`. A run processes a take only under its `claim`."""

    def __init__(self, folder: Path, database: sqlite3.Connection) -> None:
        self._folder = folder
        self._database = database

    def records(self) -> dict[str, TakeRecord]:
        return {
            key: TakeRecord.from_json(text) for key, text in self._database.execute("SELECT * FROM takes")
        }

    def record(self, key: str) -> TakeRecord:
        """Return a take's record, which is empty for an unknown take."""
        row = self._database.execute("SELECT record FROM takes WHERE key = ?", (key,)).fetchone()
        return TakeRecord.from_json(row[0]) if row else TakeRecord()

    def store(self, key: str, record: TakeRecord) -> None:
        self._database.execute(
            "REPLACE INTO takes VALUES (?, ?)", (key, json.dumps(dataclasses.asdict(record)))
        )

    def migrate(self, records: Mapping[str, TakeRecord]) -> None:
        """Store `records` in one transaction, except those that another run has migrated meanwhile."""
        self._database.execute("BEGIN IMMEDIATE")
        with self._database:
            for key, record in records.items():
                if self.record(key).signature is None:
                    self.store(key, record)

    def notice(self, subject: str) -> str:
        """Return the stored notice for `subject`, or an empty text."""
        row = self._database.execute("SELECT text FROM notices WHERE subject = ?", (subject,)).fetchone()
        return str(row[0]) if row else ""

    def notices(self, prefix: str) -> dict[str, str]:
        """Return the notices whose subjects begin with `prefix`, keyed by the rest of the subject."""
        rows = self._database.execute("SELECT * FROM notices WHERE instr(subject, ?) = 1", (prefix,))
        return {subject.removeprefix(prefix): text for subject, text in rows}

    def record_if_changed(self, subject: str, text: str) -> bool:
        """Store `text` as the notice for `subject`, and return whether it differs from the previous one."""
        if text == self.notice(subject):
            return False
        if text:
            self._database.execute("REPLACE INTO notices VALUES (?, ?)", (subject, text))
        else:
            self._database.execute("DELETE FROM notices WHERE subject = ?", (subject,))
        return True

    @contextlib.contextmanager
    def claim(self, key: str) -> Iterator[None]:
        """Hold a take's lock while the block runs. Raises `filelock.Timeout` if another run holds it."""
        with contextlib.ExitStack() as stack:
            try:
                stack.enter_context(held_lock(self._folder / f"{key}.lock", wait=False))
            except filelock.Timeout:
                raise
            except OSError as error:
                raise OutputError(
                    f"cannot be written ({error.strerror})",
                    "check its permissions and free space, or set batch.state to another folder",
                    subject=self._folder,
                ) from error
            yield

    def holdings_of(self, path: Path) -> Holdings:
        """Return the takes in a zip or XML file, which is read again only if it has changed."""
        try:
            status = path.stat()
        except OSError:
            return []
        signature = json.dumps([str(path), status.st_size, status.st_mtime_ns])
        row: Any = self._database.execute(
            "SELECT holdings FROM zips WHERE signature = ?", (signature,)
        ).fetchone()
        # An unreadable file may have become readable without a change of size or time.
        if row is not None and UNREADABLE not in row[0]:
            return [(key, member) for key, member in json.loads(row[0])]
        holdings = read_holdings(path)
        if row is None or row[0] != json.dumps(holdings):
            self._database.execute("REPLACE INTO zips VALUES (?, ?)", (signature, json.dumps(holdings)))
        return holdings


@contextlib.contextmanager
def open_state(folder: Path, read_only: bool = False) -> Iterator[BatchState]:
    """Open the state in `folder`, creating or upgrading it if necessary.

    With `read_only` it is a copy in memory, and nothing changes on disk. Raises `OutputError` if the state
    cannot be used, or a later release wrote it.
    """
    path = folder / "state.sqlite"
    try:
        if not read_only:
            with refusing_output(folder):
                folder.mkdir(parents=True, exist_ok=True)
                # SQLite would create it with mode 644 whatever the umask, which excludes the rest of the
                # group.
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
                raise OutputError("was written by a later version of setap", "upgrade setap", subject=path)
            if version < _VERSION:
                database.executescript(
                    f"BEGIN IMMEDIATE; {_TABLES} PRAGMA user_version = {_VERSION}; COMMIT;"
                )
            yield BatchState(folder, database)
    except sqlite3.Error as error:
        remedy = (
            "check its permissions, the free space and that its file system supports locks, or restore it "
            "from a backup. If you delete it, products that were moved away are made again"
        )
        raise OutputError(f"cannot be used ({error})", remedy, subject=path) from error
