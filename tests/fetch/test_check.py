"""`setap fetch --check`."""

import re

import pytest

from tests.support.standin import EARTHDATA_PASSWORD, KEY, PAGE, PASSWORD, Reply

pytestmark = pytest.mark.usefixtures("earthdata")


@pytest.fixture
def check(net, command, today):
    """Return the exit code, and the rows by service."""
    today("2019-06-25")
    net.stock_every_service()

    def run():
        done = command("fetch", "--check", "--json", "--config", net.toml())
        secrets = KEY, PASSWORD, EARTHDATA_PASSWORD, "wrong-word", "token-0", "signed-4e1d", "cookie-5d0c"
        assert not any(secret in done.out + done.err + str(done.json) for secret in secrets)
        return done.code, {row["service"]: row for row in done.json["services"]}

    return run


def in_state(rows, *states):
    return {re.match(r"\w+", service)[0] for service, row in rows.items() if row["state"] in states}


def test_every_url_is_tried_and_nothing_is_ordered_or_kept(net, check):
    net.asf.polls_to_build = 1
    code, rows = check()
    assert code == 0
    assert in_state(rows, "reachable", "signed in", "licence accepted") == net.urls.keys() - {"geoid_sha256"}
    assert in_state(rows, "signed in") >= {"cdse_token", "cdse_download", "asf_bursts"}
    for service in "orbit_bucket", "ionex", "cdse_catalogue", "asf_search":
        assert rows[service]["newest"] == "2019-06-15"
    assert rows["calibration"]["newest"] == "2023-04-06"
    assert not net.asked("execution")
    assert not net.cache.exists()


def test_missing_and_refused_accounts_get_advice_and_are_no_outage(check, monkeypatch):
    for name in "CDSE_PASSWORD", "EARTHDATA_PASSWORD", "ECMWF_DATASTORES_KEY":
        monkeypatch.setenv(name, "wrong-word")
    code, rows = check()
    assert (code, in_state(rows, "account refused")) == (0, {"cds", "cdse_token", "asf_bursts"})
    for name in "CDSE_PASSWORD", "EARTHDATA_PASSWORD", "ECMWF_DATASTORES_KEY":
        monkeypatch.delenv(name)
    code, rows = check()
    assert (code, in_state(rows, "no account")) == (0, {"cds", "cdse_token", "earthdata_login"})
    assert "EARTHDATA_USERNAME" in rows["earthdata_login"]["advice"]


@pytest.mark.parametrize("answer", [Reply(503), Reply(200, PAGE), None])
def test_services_that_fail_are_all_named(net, check, answer):
    net.fail("", answer, times=200)
    code, rows = check()
    assert code == 75
    assert in_state(rows, "not tried") == {"cdse_download", "asf_bursts"}
    # Without a token, a web page is a valid answer of the host that takes it.
    working = {"earthdata_login", "asf_cookie"} if answer == Reply(200, PAGE) else {"earthdata_login"}
    assert in_state(rows, "reachable", "signed in", "licence accepted") == working


@pytest.mark.parametrize(
    ("service", "pattern"),
    [
        ("tide_model", "fes2004"),
        ("asf_bursts", "^/asf/"),
        ("cdse_download", "manifest"),
        ("calibration", "mpc-d"),
    ],
)
@pytest.mark.usefixtures("check")
def test_one_service_that_is_down_gives_75_after_the_whole_table(net, command, service, pattern):
    net.fail(pattern, Reply(200, PAGE))
    done = command("fetch", "--check", "--config", net.toml())
    assert done.code == 75
    assert re.findall(r"^(\w+) +down ", done.out, re.MULTILINE) == [service]
    assert len(done.out.splitlines()) >= len(net.urls)
    assert f"down: {service};" in done.err


def test_a_scene_that_asf_lacks_is_not_blamed_on_the_account(net, check):
    net.asf.safes.clear()
    code, rows = check()
    assert (code, rows["asf_bursts"]["state"]) == (0, "not found")
    assert "check the name" not in rows["asf_bursts"]["advice"]


def test_check_goes_with_no_take_and_a_fetch_needs_one(net, command):
    for flags in ["--check", "take"], ["-o", "staged"], ["take", "-o", "staged", "--json"]:
        assert command("fetch", *flags, "--config", net.toml()).code == 2
