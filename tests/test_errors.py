"""Errors and log records have fields, so that no code needs to parse a message."""

import logging
import pickle
from pathlib import Path

from setap.errors import BadInputError, MissingInputError, combined, log_skipped
from setap.fetch.http import StatusError
from setap.io.input_file import InputFile


def test_a_semicolon_in_a_path_does_not_cut_the_message():
    error = InputFile(Path("old; new/a.nc")).refusal("is empty", "copy it again")
    assert (error.subject, error.cause, error.remedy) == ("old; new/a.nc", "is empty", "copy it again")
    assert error.problem == "old; new/a.nc: is empty"
    assert str(error) == "old; new/a.nc: is empty; copy it again"


def test_an_error_can_be_made_from_one_message():
    assert str(BadInputError("a: b; c")) == "a: b; c"


def test_a_combined_error_keeps_its_parts_and_takes_the_lowest_exit_code():
    missing = MissingInputError("is absent", "add it", subject="orbit")
    damaged = BadInputError("is empty", "copy it again", subject="a.nc")
    whole = combined([missing, combined([damaged, missing])])
    assert whole.exit_code == 65
    assert whole.parts == (missing, damaged)
    assert str(whole) == "orbit: is absent; add it\na.nc: is empty; copy it again"


def test_the_fields_reach_another_process():
    error = pickle.loads(pickle.dumps(StatusError("http://127.0.0.1/a", 503)))
    assert (error.exit_code, error.status, error.subject) == (75, 503, "http://127.0.0.1/a")
    assert str(error).startswith("http://127.0.0.1/a: returned HTTP status 503; try again")


def test_the_record_of_a_skipped_file_carries_its_error(caplog):
    error = BadInputError("is empty", subject="a.nc")
    log_skipped(logging.getLogger("setap.test"), error)
    assert [(record.levelname, record.skipped) for record in caplog.records] == [("WARNING", error)]
