"""A Dask cluster on loopback that has no workers, only busy ones, or the wrong ones."""

import subprocess
import sys
import threading

import pytest
from distributed import Client, Event, LocalCluster

from setap.errors import NotYetAvailableError, UsageError
from setap.operations.attempt import Task
from setap.operations.runners import ClusterRunner
from setap.operations.state import open_state
from setap.settings.schema import Settings
from tests.operations.cron import FIRST, store
from tests.support.helpers import SETAP, wait_for

TASK = Task(
    key=FIRST, sources=[], settings=Settings(), made={}, age_s=0, dry_run=False, redo=False, redone=[]
)


@pytest.fixture
def cluster(tmp_path):
    """It has no workers yet."""
    with LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=tmp_path,
    ) as cluster:
        yield cluster


def test_with_no_workers_it_says_so_and_gives_75_and_a_late_one_is_used(cron, cluster):
    cron.configure("cluster_wait_s = 0")
    done = cron("--scheduler", cluster.scheduler_address)
    assert (done.code, cron.products) == (75, [])
    assert "has no workers; start some" in done.err

    cron.configure("cluster_wait_s = 100")
    late = threading.Timer(0.5, cluster.scale, [1])
    late.start()
    done = cron("--scheduler", cluster.scheduler_address)
    late.join()
    assert (done.code, done.out.split()) == (0, list(map(str, cron.products)))
    assert len(cron.products) == 1


@pytest.mark.slow
def test_a_take_that_never_started_is_not_blamed_for_the_client_s_death(cron, cluster):
    def is_claimed():
        with open_state(cron.out / ".setap-batch", read_only=True) as state:
            return state.record(FIRST).claim

    store(cron, {FIRST: {"deaths": 2}})
    cluster.scale(1)
    with Client(cluster) as client:
        gate = Event()
        occupied = client.submit(gate.wait)
        wait_for(lambda: any(client.processing().values()), "the worker to be busy")
        with subprocess.Popen([*SETAP, *cron.arguments("--scheduler", cluster.scheduler_address)]) as process:
            wait_for(is_claimed, "the claim")
            process.kill()
        assert cron.states() == {FIRST: "done"}
        gate.set()
        occupied.result()


@pytest.mark.slow
def test_a_task_is_not_awaited_for_ever_nor_run_by_a_late_worker_of_another_version(cluster, tmp_path):
    with Client(cluster, set_as_default=False) as client:
        impatient = ClusterRunner(client, None, wait_s=0)
        impatient.submit(TASK)
        with pytest.raises(NotYetAvailableError, match="no workers"):
            impatient.next_result()

        runner = ClusterRunner(client, None, wait_s=100)
        runner.submit(TASK)
        code = "import setap._version as v; v.__version__ = '0.0'; import dask.__main__ as dask; dask.main()"
        flags = ["--no-nanny", "--no-dashboard", "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-c", code, "worker", cluster.scheduler_address, *flags]
        with subprocess.Popen([*command, "--local-directory", tmp_path], stderr=subprocess.DEVNULL) as worker:
            try:
                with pytest.raises(UsageError, match="does not have setap"):
                    runner.next_result()
            finally:
                worker.kill()
