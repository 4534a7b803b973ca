"""Running the job order of an ESA-style orchestrator, which treats exit codes below 128 as warnings.

Real job orders differ in element order and spelling.
"""

import logging
import os
import re
import socket
import sys
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from setap._version import __version__
from setap.errors import OutOfMemoryError, OutputError, UnexpectedError, UsageError, as_setap_error
from setap.io.atomic import atomic_file, refusing_output
from setap.io.input_file import InputFile
from setap.io.paths import written_path
from setap.io.xml import Node, parse_xml
from setap.messages import printable
from setap.operations.logs import attached, dispensable, file_log, utc_stamp

log = logging.getLogger(__name__)

PROGRESS = 25
LEVELS = {
    "DEBUG": logging.DEBUG,
    "INFO": logging.INFO,
    "PROGRESS": PROGRESS,
    "WARNING": logging.WARNING,
    "ERROR": logging.ERROR,
}

_SEE_EXAMPLE = "see the example in configs/JobOrder.xml"

FAILED = 128
TERMINATED = 129
_CODES = {OutOfMemoryError: 130, UnexpectedError: 131, OutputError: 132}


@dataclass(frozen=True)
class JobOrder:
    """What an orchestrator requests.

    `parameters` holds settings by table and key, and `other_parameters` names the processing parameters that
    are not settings. `output` is the folder for the products.
    """

    processor: str
    version: str
    stdout_level: int
    stderr_level: int
    config_files: list[Path]
    parameters: dict[str, dict[str, Any]]
    other_parameters: list[str]
    inputs: list[Path]
    geoids: list[Path]
    output: Path


def list_file(order_path: Path) -> Path:
    """Return the file in which the orchestrator expects the names of the products."""
    folder = _working_folder(order_path)
    return folder / f"{folder.name}.LIST"


def _working_folder(order_path: Path) -> Path:
    return Path(os.path.normpath(order_path.absolute().parent))


def read_job_order(path: Path) -> JobOrder:
    """Read a job order. Its relative paths start at its folder, which is the job's working directory."""
    file = InputFile(path)
    folder = _working_folder(path)
    root = parse_xml(file)
    for element in root.element.iter("{*}*"):
        element.tag = str(element.tag).rpartition("}")[2].lower()
    conf = root.find("ipf_conf")
    tasks = root.all(".//ipf_proc")
    if root.tag != "ipf_job_order" or conf is None or not tasks:
        raise file.refusal(
            "is not a valid job order (an Ipf_Job_Order with an Ipf_Conf and an Ipf_Proc)", _SEE_EXAMPLE
        )
    ours = [
        task
        for task in tasks
        if len(tasks) == 1 or re.search("etad|setap", task.optional("task_name") or "", re.IGNORECASE)
    ]
    if len(ours) != 1:
        raise file.refusal(
            f"has {len(tasks)} tasks", "give exactly one task a Task_Name that contains ETAD or setap"
        )

    inputs: list[Path] = []
    geoids: list[Path] = []
    for node in ours[0].all("list_of_inputs/input"):
        if (kind := node.optional("file_name_type") or "Physical").lower() not in ("physical", "directory"):
            raise file.refusal(
                f"has an input with the unsupported File_Name_Type {kind}",
                "copy the input to a local path, and use Physical or Directory",
            )
        paths = [folder / written_path(name.text(".")) for name in node.all("list_of_file_names/file_name")]
        if re.search("GEOID|EGM", node.optional("file_type") or "", re.IGNORECASE):
            geoids += paths
        else:
            inputs += paths
    if not inputs:
        raise file.refusal("lists no inputs", _SEE_EXAMPLE)
    parameters, others = _parameters(conf)
    return JobOrder(
        processor=conf.optional("processor_name") or "setap",
        version=conf.optional("version") or "00.00",
        stdout_level=_level(conf, "stdout_log_level", "INFO"),
        stderr_level=_level(conf, "stderr_log_level", "ERROR"),
        config_files=[
            folder / written_path(name) for node in conf.all("config_files/*") if (name := node.optional("."))
        ],
        parameters=parameters,
        other_parameters=others,
        inputs=inputs,
        geoids=geoids,
        output=_output(ours[0], folder),
    )


def _level(conf: Node, tag: str, default: str) -> int:
    if (name := (conf.optional(tag) or default).upper()) not in LEVELS:
        raise conf.file.refusal(f"has the unknown {tag} {name}", f"use one of {', '.join(LEVELS)}")
    return LEVELS[name]


def _parameters(conf: Node) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """A name with a dot is one of setap's settings, and its value is TOML or plain text."""
    tables: dict[str, dict[str, Any]] = {}
    others = []
    for node in conf.all("dynamic_processing_parameters/*"):
        table, _, key = node.text("name").partition(".")
        if not key:
            others.append(table)
            continue
        try:
            value = tomllib.loads(f"value = {node.text('value')}")["value"]
        except tomllib.TOMLDecodeError:
            value = node.text("value")
        tables.setdefault(table, {})[key] = value
    return tables, others


def _output(task: Node, folder: Path) -> Path:
    outputs = task.all("list_of_outputs/output")
    chosen = [node for node in outputs if "ETA" in (node.optional("file_type") or "").upper()] or outputs
    if not chosen:
        raise UsageError("lists no output", _SEE_EXAMPLE, subject=task.file)
    name = chosen[0].text("file_name")
    kind = (chosen[0].optional("file_name_type") or "").lower()
    is_folder = kind == "directory" or name.endswith("/") or (folder / written_path(name)).is_dir()
    if is_folder:
        return folder / written_path(name)
    parent, slash, _ = name.rpartition("/")
    return folder / written_path(parent or slash)


class _JobLog(logging.Handler):
    """Writes log lines in the orchestrator's format. The defaults apply until the order has been read."""

    def __init__(self) -> None:
        super().__init__()
        self.identity = f"setap {__version__}"
        self.levels = (logging.INFO, logging.ERROR)

    def emit(self, record: logging.LogRecord) -> None:
        letter = next((name[0] for name, level in LEVELS.items() if record.levelno <= level), "E")
        head = f"{utc_stamp(record)} {socket.gethostname()} {self.identity} [{os.getpid():010}]: [{letter}]"
        text = "".join(f"{head} {printable(line)}\n" for line in record.getMessage().splitlines())
        for stream, level in zip((sys.stdout, sys.stderr), self.levels, strict=True):
            if record.levelno >= level:
                with dispensable(stream):
                    stream.buffer.write(text.encode())
                    stream.flush()


def run_job(arguments: list[str]) -> int:
    """Process the job order in `arguments`, and return 0 or a code from 128 up. It never raises."""
    handler = _JobLog()
    with attached(handler):
        try:
            if len(arguments) != 1:
                raise UsageError("setap job takes one argument", "give the path of the job order")
            path = Path(arguments[0])
            if path.is_file():
                # The list of an earlier attempt must not be mistaken for this one's.
                with refusing_output(list_file(path)):
                    list_file(path).unlink(missing_ok=True)
            order = read_job_order(path)
            handler.identity = " ".join(
                "_".join(printable(word).split()) for word in (order.processor, order.version)
            )
            handler.levels = order.stdout_level, order.stderr_level
            names = "".join(f"{product.name}\n" for product in _products(order))
            with atomic_file(list_file(path)) as draft:
                draft.write_text(names, encoding="utf-8")
            log.info("Done")
        except (KeyboardInterrupt, SystemExit):
            log.error("Stopped by a signal")
            return TERMINATED
        except Exception as exception:
            error = as_setap_error(exception)
            log.error("%s", error)
            return next((code for kind, code in _CODES.items() if isinstance(error, kind)), FAILED)
    return 0


def _products(order: JobOrder) -> Iterator[Path]:
    from setap.fetch.access import open_sources
    from setap.inputs.configuration import load_settings
    from setap.processing.ensure import run
    from setap.processing.template import with_like
    from setap.settings.schema import Settings
    from setap.settings.toml import overridden

    settings = Settings()
    for path in order.config_files:
        settings = overridden(settings, load_settings(path).model_dump(exclude_unset=True))
    settings = overridden(settings, order.parameters)
    settings = with_like(
        overridden(settings, {"output": {"folder": order.output}, "inputs": {"geoid": order.geoids or None}})
    )
    for name in order.other_parameters:
        log.warning("The processing parameter %s is not a setap setting, so it has no effect", name)
    log.debug("Inputs: %s", ", ".join(map(str, order.inputs)))

    def progress(stem: str, done: int, total: int) -> None:
        if 10 * done // total > 10 * (done - 1) // total:
            log.log(PROGRESS, "%s: %d%%", stem, 100 * done // total)

    with file_log(settings.log), open_sources(order.inputs, settings) as (paths, supplier):
        for outcome in run(paths, settings, supplier, progress):
            log.info("Product %s", outcome.path)
            yield outcome.path
