"""The settings of the machine, of batches and of the log."""

import os
from typing import Literal

from pydantic import (
    StrictBool,
)

from setap.settings.fields import AnchoredPath, Count, Number, Table, setting


class Run(Table):
    """Use of the machine."""

    workers: Count | None = setting(None, "Threads. Unset: one for each core, at most 8.", 2, ge=1, le=256)

    @property
    def worker_count(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.workers or min(cores or 1, 8)


class Batch(Table):
    """`setap batch`."""

    state: AnchoredPath | None = setting(
        None, "A folder for the record of what is done. Unset: .setap-batch in the output folder.", "state"
    )
    settle_s: Number = setting(
        3.0, "A new take is watched this long; if a file changes, it waits.", ge=0, le=600
    )
    copy_wait_s: Number = setting(
        600.0,
        "A take with a file that is cut short waits, not fails, if it was written to this recently.",
        ge=0,
    )
    slices_wait_s: Number = setting(
        0.0, "A take that lacks some of its slices waits this long for them after its last change.", ge=0
    )
    overdue_days: Number = setting(30.0, "A take that has waited this long is reported, once.", ge=0)
    stalled_hours: Number = setting(
        6.0, "A run that holds a take this long, or a transfer that stands still, is reported, once.", ge=0
    )
    cluster_wait_s: Number = setting(600.0, "How long a Dask cluster may be without workers.", ge=0)
    upgrade: StrictBool = setting(
        False, "Redo a take made with a provisional input once a better one is there."
    )


class Log(Table):
    """A log file, with UTC times, besides standard error."""

    file: AnchoredPath | None = setting(None, "Lines are appended to it.", "setap.log")
    format: Literal["plain", "json"] = setting("plain", '"plain" text, or one "json" object a line.')
