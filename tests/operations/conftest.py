import pytest

from tests.operations.cron import Cron


@pytest.fixture
def cron(command, pristine, tmp_path):
    cron = Cron(command, tmp_path)
    cron.add(pristine, "a")
    return cron
