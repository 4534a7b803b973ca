"""`setap job`, with the example job order."""

import errno
import os
import re
import shutil
import signal

import pytest

from tests.support.helpers import (
    ASCII_LOCALE,
    COARSE_TOML,
    ROOT,
    arrays,
    assert_same,
    edit,
    only,
    spawned,
)
from tests.support.interruption import stopped_while_writing

LINE = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6} \S+ \S+ \S+ \[\d{10}\]: \[([DIPWE])\] .*")


@pytest.fixture
def order(tiny, tmp_path):
    (tmp_path / "s.toml").write_text(COARSE_TOML)
    path = tmp_path / "JobOrder.4711.xml"
    shutil.copy(ROOT / "configs/JobOrder.xml", path)
    edit(path, "<Config_Files/>", "<Config_Files><Conf_File_Name>s.toml</Conf_File_Name></Config_Files>")
    return path


def levels(text):
    return {LINE.fullmatch(line)[1] for line in text.splitlines()}


def listed(order):
    return order.parent / f"{order.parent.name}.LIST"


@pytest.mark.slow
def test_the_example_order_gives_the_product_the_log_and_last_the_list(order, clean):
    done = spawned("job", order, cwd="/")
    assert (done.code, levels(done.out), done.err) == (0, {"I", "P"}, "")
    assert " ETAD 01.00 [" in done.out
    product = only(order.parent / "job")
    assert_same(arrays(product), clean)
    assert listed(order).read_text() == f"{product.name}\n"
    assert listed(order).stat().st_mtime_ns >= max(path.stat().st_mtime_ns for path in product.rglob("*"))


def test_a_changed_parameter_gives_a_new_product_and_the_list_names_that(command, order):
    assert command("job", order).code == 0
    first = listed(order).read_text()
    edit(order, r"output.per_slice(</Name>\s*<Value>)\w+", r"ionosphere.scale\g<1>0.8")
    assert "its ionosphere.scale is 0.9, not 0.8" in command("job", order).out
    second = listed(order).read_text()
    assert sorted(path.name for path in (order.parent / "job").iterdir()) == sorted((first + second).split())
    assert command("job", order).code == 0
    assert listed(order).read_text() == second


@pytest.mark.slow
def test_paths_in_the_order_and_the_settings_may_be_beyond_the_locale(order, clean):
    folder = order.parent
    (folder / "take/weather").rename(folder / "take/météo")
    (folder / "take/ionex").rename(folder / "電離層")
    (folder / "take/ionex").mkdir()
    (folder / "é.toml").write_text(COARSE_TOML + '[inputs]\naux = ["電離層"]', encoding="utf-8")
    for old, new in ("take/weather", "take/météo"), (r"s\.toml", "é.toml"), ("job/", "résultat/"):
        edit(order, old, new)
    done = spawned("job", order, env=os.environ | ASCII_LOCALE)
    assert done.code == 0, done.err
    assert_same(arrays(only(folder / "résultat")), clean)


def test_the_order_sets_each_stream_s_level_and_may_be_spelled_otherwise(command, order):
    edit(order, ">INFO<", ">warning<")
    edit(order, ">ERROR<", ">DEBUG<")
    edit(order, "Breakpoint_Enable", "BreakPoint_Enable")
    edit(order, "output.per_slice", "Unknown_To_Us")
    edit(order, "List_of_Inputs", "List_Of_Inputs")
    done = command("job", order)
    assert (done.code, levels(done.out), levels(done.err)) == (0, {"W"}, set("DIPW"))


@pytest.mark.parametrize(
    ("pattern", "replacement", "code", "words"),
    [
        ("take/orbit", "take/ionex", 128, "no state vectors"),
        ("take/dem", "take/absent", 128, "no such file"),
        ("</Ipf_Job_Order>", "", 128, "well-formed"),
        ("Ipf_Job_Order", "Job_Order", 128, "not a valid job order"),
        ("output.per_slice", "output.per_slic", 128, "did you mean"),
        ("job/S1", "s.toml/S1", 132, "cannot be written"),
    ],
)
def test_every_failure_is_128_or_more_and_leaves_no_list(command, order, pattern, replacement, code, words):
    listed(order).write_text("from an earlier try\n")
    edit(order, pattern, replacement)
    done = command("job", order)
    assert (done.code, levels(done.err)) == (code, {"E"})
    assert words in done.err
    assert not listed(order).exists()


@pytest.mark.parametrize("arguments", [[], ["a", "b"], ["--frob"], ["absent.xml"]])
def test_wrong_usage_is_128_too(command, arguments):
    done = command("job", *arguments)
    assert (done.code, levels(done.err)) == (128, {"E"})


@pytest.mark.parametrize(
    ("error", "job_code", "run_code", "words"),
    [
        (MemoryError(), 130, 70, "out of memory"),
        (ZeroDivisionError("planted"), 131, 70, "ZeroDivisionError: planted"),
        (OSError(errno.EIO, "Input/output error"), 131, 70, "a bug in setap"),
        (OSError(errno.ENOSPC, "No space left on device"), 132, 74, "check the free space"),
        (OSError(errno.EDQUOT, "Disk quota exceeded"), 132, 74, "check the free space"),
    ],
)
def test_job_run_and_batch_agree_on_what_an_exception_means(
    command, order, error, job_code, run_code, words, monkeypatch
):
    def fail(*_):
        raise error

    # This is outside the output's workspace, which has an error of its own for any OSError.
    monkeypatch.setattr("setap.processing.sources.find_takes", fail)
    job = command("job", order)
    assert (job.code, levels(job.err)) == (job_code, {"E"})
    (order.parent / "s.toml").write_text("[batch]\nsettle_s = 0")
    arguments = order.parent / "take", "-o", order.parent / "out", "--config", order.parent / "s.toml"
    run, batch = command("run", *arguments), command("batch", *arguments)
    assert (run.code, batch.code) == (run_code, 1)
    for done in job, run, batch:
        assert words in done.err
        assert ("Traceback" in done.err) == (job_code == 131)


@pytest.mark.slow
def test_being_stopped_is_129(order):
    process = stopped_while_writing("job", order)
    assert list(order.parent.glob("job/.*/*/measurement/*.nc"))
    process.send_signal(signal.SIGTERM)
    process.send_signal(signal.SIGCONT)
    assert process.wait(60) == 129
    assert not list(order.parent.glob("job/*"))
