import os

from setap.operations.inbox import Inbox, read_holdings
from tests.support.helpers import only, zipped


def entry_of(folder):
    (entry,) = Inbox(folder, [], read_holdings).entries.values()
    return entry


def test_the_signature_follows_the_slc_and_nothing_else(tiny, tmp_path):
    first = entry_of(tiny.folder).signature
    os.utime(only(tiny.folder / "orbit"), (1e9, 1e9))
    (tiny.slcs[0] / "notes.txt").write_text("looked at")
    moved = tiny.folder.rename(tmp_path / "elsewhere")
    assert entry_of(moved).signature == first

    safe = only(moved / "slc")
    os.utime(only(safe, "annotation/*iw2*"), (1e9, 1e9))
    touched = entry_of(moved).signature
    zipped(safe, moved / f"{safe.stem}.zip")
    assert len({first, touched, entry_of(moved).signature}) == 3
