"""Running programs in the environments of other software, which `make test-tools` builds."""

import os
import subprocess
from pathlib import Path

HERE = Path(__file__).parent


def environment(name):
    """The folder of the tool `name`. Its absence is a failure, so that CI cannot pass without it."""
    folder = Path(os.environ.get("SETAP_TOOLS", HERE.parents[1] / ".venv-tools")).absolute() / name
    assert folder.is_dir(), f"{folder} is missing; run make test-tools"
    return folder


def run(*arguments):
    """Run a program that cannot import setap, and return what it prints."""
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(list(map(str, arguments)), capture_output=True, text=True, env=variables)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
