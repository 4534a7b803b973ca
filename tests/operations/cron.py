"""Passes over an inbox, as cron makes them."""

import contextlib
import json
import shutil
import sqlite3

from tests.support.helpers import COARSE_TOML

FIRST, SECOND = "S1A_00D0D0", "S1A_00D1D1"
SILENCE = (0, "", "")
# The batch's policies do not depend on the layers, and these three take most of a product's time.
QUICK_TOML = f"{COARSE_TOML}[layers]\ntroposphere = false\nionosphere = false\nsolid_tide = false\n"


class Cron:
    """An inbox with the take `a`, and passes over it."""

    def __init__(self, command, folder):
        self.command, self.folder, self.inbox, self.out = command, folder, folder / "inbox", folder / "out"
        self.configure()

    def configure(self, batch="copy_wait_s = 0", rest=QUICK_TOML):
        (self.folder / "s.toml").write_text(f"[batch]\nsettle_s = 0\n{batch}\n{rest}")

    def add(self, take, name):
        return shutil.copytree(take.folder, self.inbox / name)

    def arguments(self, *flags):
        return ["batch", self.inbox, "-o", self.out, "--config", self.folder / "s.toml", *flags]

    def __call__(self, *flags):
        return self.command(*self.arguments(*flags))

    def states(self, *flags):
        return {take["take"]: take["state"] for take in self("--json", *flags).json["takes"]}

    def reason(self, *flags):
        return self("--json", *flags).json["takes"][0]["reason"]

    @property
    def products(self):
        return sorted(self.out.glob("S1*"))


def store(cron, rows):
    """Write the state as its version 1 has it."""
    (cron.out / ".setap-batch").mkdir(parents=True, exist_ok=True)
    with contextlib.closing(sqlite3.connect(cron.out / ".setap-batch/state.sqlite")) as database, database:
        database.executescript(
            "CREATE TABLE takes (key TEXT PRIMARY KEY, record TEXT NOT NULL);"
            "CREATE TABLE zips (signature TEXT PRIMARY KEY, holdings TEXT NOT NULL); PRAGMA user_version = 1;"
        )
        empty = {"members": [], "products": {}, "failure": None, "deaths": 0}
        database.executemany(
            "INSERT INTO takes VALUES (?, ?)", [(key, json.dumps(empty | row)) for key, row in rows.items()]
        )
