"""The commands for unattended operation."""

import dataclasses
import logging
from pathlib import Path
from typing import Any

import click

from setap import flags
from setap.cli import console, options


@click.command()
@click.argument("inbox", type=options.PATH)
@options.of(flags.BATCH)
def batch(
    inbox: Path,
    retry_failed: bool,
    redo: tuple[str, ...],
    scheduler: str | None,
    dry_run: bool,
    as_json: bool,
    **given: Any,
) -> int:
    """Process the data takes under INBOX whose inputs are complete; designed for cron.

    The command prints the path of each new product, and nothing if there is no work. A take that fails or
    is blocked is reported once. The exit code is 1 if a take failed in this run.

    \b
    Example:
      setap batch demo/take -o archive
    """
    from setap.operations.logs import collected_warnings

    # These warnings would be the same in every run, so the batch logs each only once.
    with collected_warnings() as warnings:
        from setap.api import make_settings
        from setap.operations.batch import run_batch

        settings = make_settings(**given)
    reports = []
    # A take's own messages are logged with its report, so that a waiting take stays silent.
    with console.reporting(None if dry_run else settings.log, logging.WARNING, only="setap.operations"):
        queue = run_batch(
            inbox,
            settings,
            scheduler,
            retry_failed=retry_failed,
            dry_run=dry_run,
            redo=redo,
            warnings=warnings,
        )
        for report in queue:
            reports.append(report)
            if not as_json:
                for path in report.made:
                    console.print_path(Path(path))
    reports.sort(key=lambda report: report.take)
    if as_json:
        console.print_json({"takes": [dataclasses.asdict(report) for report in reports]})
    elif dry_run:
        console.print_table(
            [(report.take, report.state, report.reason.replace("\n", "; ")) for report in reports]
        )
    has_failed = any(report.new and report.state == "failed" for report in reports)
    return 1 if has_failed and not dry_run else 0


@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED, metavar="JOB_ORDER")
def job(arguments: tuple[str, ...]) -> int:
    """Run an ESA-style job order (an XML file).

    The exit code of every failure is 128 or higher.

    \b
    Example:
      setap job demo/JobOrder.xml
    """
    from setap.operations.job import run_job

    return run_job(list(arguments))


COMMANDS = (batch, job)
