"""Signing in to the Copernicus Data Space, and finding a scene there."""

import pytest

from setap.errors import SetapError
from setap.fetch import catalogue
from setap.fetch.cdse import DataSpaceAccount, takes_token
from setap.fetch.logins import Login
from setap.fetch.services import open_services
from setap.fetch.supplier import Downloads
from tests.support.helpers import coarse, refusal
from tests.support.standin import PASSWORD, USER, Reply, Server


def fetched(net, *names):
    with Downloads(coarse(**net.tables())) as downloads:
        return [downloads.scene(name) for name in names]


def moved(url):
    return Reply(307, headers=(("Location", url),))


def test_the_token_follows_a_redirect_to_another_host_of_the_data_space(net):
    front = Server(lambda request: moved(net.url + request.path))
    net.urls["cdse_download"] = f"{front.url}/download"
    try:
        assert fetched(net, net.scene)[0].name == f"{net.scene}.SAFE"
    finally:
        front.close()


def test_the_token_follows_no_redirect_to_a_stranger(net):
    net.files["/manifest"] = (net.take.slcs[0] / "manifest.safe").read_bytes()
    net.fail("manifest", net.redirect("/manifest"))
    fetched(net, net.scene)
    (seen,) = net.storage.requests
    assert "Authorization" not in seen.headers


def test_a_fresh_token_that_is_turned_down_is_no_outage(net):
    net.cdse.token_uses = 0
    refusal(net.scene, 66, "Expired signature", tables=net.tables())


def test_a_run_opens_one_session_however_many_scenes_and_tokens_it_takes(net, later_slc):
    net.cdse.add_safe(later_slc)
    net.cdse.token_uses = 2
    fetched(net, net.scene, later_slc.stem)
    assert len(net.cdse.tokens) > 2
    assert net.cdse.sessions == 1


def test_a_session_that_has_ended_is_opened_again(net, later_slc):
    net.cdse.add_safe(later_slc)
    with Downloads(coarse(**net.tables())) as downloads:
        downloads.scene(net.scene)
        net.cdse.tokens = dict.fromkeys(net.cdse.tokens, 0)
        net.cdse.refresh_tokens.clear()
        downloads.scene(later_slc.stem)
    assert net.cdse.sessions == 2


def test_too_many_sessions_are_no_fault_of_the_account(net):
    net.cdse.most_sessions = 0
    refusal(net.scene, 75, "Too many sessions", tables=net.tables())


def test_a_wrong_password_is_told_in_the_service_s_words_and_sent_only_once(net, monkeypatch):
    monkeypatch.setenv("CDSE_PASSWORD", "wrong-word")
    with Downloads(coarse(**net.tables())) as downloads:
        for _ in range(2):
            with pytest.raises(SetapError, match="Invalid user credentials"):
                downloads.scene(net.scene)
    assert len(net.asked("^/token")) == 1


def test_a_password_that_the_service_repeats_is_not_shown(net):
    net.fail("^/token", Reply(401, f'{{"error_description": "{PASSWORD} is not that of {USER}"}}'.encode()))
    assert PASSWORD not in refusal(net.scene, 66, "is not that of", tables=net.tables())


def test_a_second_factor_is_passed_on(net, monkeypatch):
    net.cdse.totp = "271828"
    monkeypatch.setenv("CDSE_TOTP", "271828")
    assert fetched(net, net.scene)


@pytest.mark.parametrize("online", [True, False])
def test_a_dead_row_of_the_same_name_is_passed_over(net, online):
    net.cdse.add(net.scene, online=online, published="2025-01-01")
    net.cdse.rows.reverse()
    assert fetched(net, net.scene)


def test_a_scene_that_is_offline_is_said_to_be(net):
    net.cdse.rows[0]["Online"] = False
    net.cdse.safes.clear()
    refusal(net.scene, 75, "offline", tables=net.tables())


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("https://zipper.dataspace.copernicus.eu/odata", True),
        ("http://zipper.dataspace.copernicus.eu/odata", False),
        ("https://dataspace.copernicus.eu.example.org/", False),
        ("https://notdataspace.copernicus.eu/", False),
        ("https://dataspace.copernicus.eu@example.org/", False),
    ],
)
def test_only_https_within_the_domain_takes_the_token(url, expected):
    assert takes_token(url, coarse().urls) is expected


@pytest.mark.parametrize(
    ("entry", "is_taken"),
    [
        ("machine identity.dataspace.copernicus.eu", True),
        ("machine dataspace.copernicus.eu", True),
        ("machine urs.earthdata.nasa.gov", False),
        ("default", False),
    ],
)
def test_netrc_may_name_the_sign_in_host_or_the_domain(tmp_path, monkeypatch, entry, is_taken):
    (tmp_path / "netrc").write_text(f"{entry}\r\n  login me\r\n  password mine\r\n")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    assert DataSpaceAccount(coarse()).login == (Login("me", "mine") if is_taken else None)


def test_a_damaged_netrc_is_warned_of_without_its_words(tmp_path, monkeypatch, caplog):
    (tmp_path / "netrc").write_text("machine dataspace.copernicus.eu login me password two words")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    assert DataSpaceAccount(coarse()).login is None
    assert "is not a valid .netrc file" in caplog.text
    assert "words" not in caplog.text


def test_products_are_found_over_several_pages_and_downloaded_whole(net, tmp_path):
    names = [
        f"S1A_IW_ETA__AXDV_202309{day}T063730_202309{day}T063757_050174_0609E3_0000" for day in range(10, 15)
    ]
    for name in reversed(names):
        net.cdse.add(name, name.encode())
    net.cdse.page_rows = 2
    with open_services(coarse(**net.tables())) as services:
        found = catalogue.find_products(services, [catalogue.attribute_is("productType", "IW_ETA__AX")])
        services.cdse.download(
            f"{net.urls['cdse_download']}/Products({found[3].id})/$value", tmp_path / "zip"
        )
    assert [product.name for product in found] == names
    assert (tmp_path / "zip").read_text() == names[3]
