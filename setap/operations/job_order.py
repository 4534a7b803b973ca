"""The job order of an ESA-style orchestrator. Real orders differ in element order and spelling."""

import logging
import os
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from setap.errors import UsageError
from setap.files.input_file import InputFile
from setap.files.names import written_path
from setap.files.xml import Node, parse_xml

log = logging.getLogger(__name__)

PROGRESS = 25
LEVELS = {
    "DEBUG": logging.DEBUG,
    "INFO": logging.INFO,
    "PROGRESS": PROGRESS,
    "WARNING": logging.WARNING,
    "ERROR": logging.ERROR,
}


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
        raise file.refusal("is no Ipf_Job_Order with an Ipf_Conf and an Ipf_Proc", "see configs/JobOrder.xml")
    ours = [
        task
        for task in tasks
        if len(tasks) == 1 or re.search("etad|setap", task.optional("task_name") or "", re.IGNORECASE)
    ]
    if len(ours) != 1:
        raise file.refusal(
            f"has {len(tasks)} tasks", "give exactly one of them a Task_Name with ETAD or setap in it"
        )

    inputs: list[Path] = []
    geoids: list[Path] = []
    for node in ours[0].all("list_of_inputs/input"):
        if (kind := node.optional("file_name_type") or "Physical").lower() not in ("physical", "directory"):
            raise file.refusal(f"has an input of the name type {kind}", "stage it, and give it as Physical")
        paths = [folder / written_path(name.text(".")) for name in node.all("list_of_file_names/file_name")]
        if re.search("GEOID|EGM", node.optional("file_type") or "", re.IGNORECASE):
            geoids += paths
        else:
            inputs += paths
    if not inputs:
        raise file.refusal("lists no inputs", "see configs/JobOrder.xml")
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
        raise UsageError("lists no output", "see configs/JobOrder.xml", subject=task.file)
    name = chosen[0].text("file_name")
    kind = (chosen[0].optional("file_name_type") or "").lower()
    is_folder = kind == "directory" or name.endswith("/") or (folder / written_path(name)).is_dir()
    if is_folder:
        return folder / written_path(name)
    parent, slash, _ = name.rpartition("/")
    return folder / written_path(parent or slash)
