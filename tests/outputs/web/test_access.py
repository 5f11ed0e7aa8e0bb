"""Passwords, forms and customers' links."""

import re
import unicodedata

import pytest

from pvedge.errors import UserError
from pvedge.outputs.web import access
from tests.daemon.plant import into_the_outage
from tests.outputs.web.rig import HTML, PASSWORD, Rig

SECRETS = "neighbour", "barnyard"  # the other site and its string


def paths(rig):
    """Every address that the pages have."""
    rules = (rule.rule[1:] for rule in rig.app.url_map.iter_rules())
    return [path for path in rules if not path.startswith(("shared", "login", "setup"))]


def two_sites(folder, **options):
    rig = Rig(folder, **options).feed(into_the_outage()[0]).feed(into_the_outage(*SECRETS)[0])
    rig.ids = {it.site: it.incident for key in rig.monitor.strings() for it in rig.monitor.open_events(*key)}
    return rig


@pytest.fixture
def rig(tmp_path):
    return two_sites(tmp_path, has_password=True)


def test_with_no_password_all_may_look_and_nobody_may_change(tmp_path):
    rig = two_sites(tmp_path)
    query = f"?site=farm&id={rig.ids['farm']}"
    for path in paths(rig):
        response = rig.get(path + query)
        assert response.status_code == 200 and 'method="post"' not in response.text
        assert "Set-Cookie" not in response.headers
    for path, fields in (("incident", {"answer": "false"}), ("settings", {"action": "pause"})):
        assert rig.client.post(f"/{path}{query}", data=fields | {"token": ""}).status_code == 403
    assert (rig.durable.answers.of(rig.ids["farm"]), rig.monitor.status("farm", "east").paused_until) == (
        (),
        0,
    )


def test_with_a_password_every_address_needs_it(rig):
    assert len(paths(rig)) > 10
    for address in (f"{path}?site=farm&id={rig.ids['farm']}" for path in paths(rig)):
        assert rig.get(address).status_code == (401 if "api" in address else 303)
        assert rig.get(address, headers={}).status_code == 401
        assert rig.get(address, headers={}, auth=("anyone", PASSWORD)).status_code == 200


def test_a_login_leads_on_and_outlives_a_restart_but_not_a_new_password(rig):
    login = rig.get("energy?site=farm").location
    typed = unicodedata.normalize("NFD", PASSWORD) + " "
    assert rig.client.post(f"/{login}", data={"password": typed}).location == "./energy?site=farm"
    cookie = rig.client.get_cookie("pvedge_9478")
    assert (cookie.http_only, cookie.same_site) == (True, "Lax")
    for status in (200, 303):
        rig.restart()
        rig.client.set_cookie(cookie.key, cookie.value)
        assert rig.get().status_code == status
        rig.settings.http.password_file.write_text("another")


@pytest.mark.parametrize("target", ["//example.org", "https://example.org", "/x", "..", "\\\\x", "a\r\nX: y"])
def test_a_login_leads_nowhere_else(rig, target):
    assert (
        rig.client.post("/login", query_string={"next": target}, data={"password": PASSWORD}).location == "./"
    )


def test_guesses_are_limited_by_address_and_in_all(rig, monkeypatch):
    def attempt(address, password="wrong"):
        environ = {"REMOTE_ADDR": address}
        return (
            rig.app.test_client()
            .post("/login", data={"password": password}, environ_base=environ)
            .status_code
        )

    rig.log_in()
    assert [attempt("a") for _ in range(6)] == [403] * 5 + [429]
    assert (attempt("a", PASSWORD), attempt("b", PASSWORD)) == (429, 303)
    by_program = [
        rig.get("api/v1/sites", rig.app.test_client(), auth=("", "x")).status_code for _ in range(6)
    ]
    assert by_program == [401] * 5 + [429]
    assert [attempt(str(n)) for n in range(41)] == [403] * 40 + [429]
    assert rig.get().status_code == 200  # whoever is logged in stays so
    monkeypatch.setattr(access, "GUESS_S", 0)
    assert attempt("a", PASSWORD) == 303


def test_a_change_needs_the_form_s_token(rig):
    rig.log_in()
    fields, program = {"action": "pause"}, rig.app.test_client()
    for token in ({}, {"token": ""}, {"token": "güess"}):
        assert rig.client.post("/settings?site=farm", data=fields | token).status_code == 403
        assert (
            program.post("/settings?site=farm", data=fields | token, auth=("", PASSWORD)).status_code == 403
        )
    assert not rig.monitor.status("farm", "east").paused_until
    assert rig.post("settings?site=farm", **fields).status_code == 303
    assert [bool(rig.monitor.status(*key).paused_until) for key in rig.monitor.strings()] == [True, False]
    rig.post("settings", action="logout")
    assert rig.get().status_code == 303


def test_an_empty_password_is_refused(tmp_path):
    (tmp_path / "empty").write_text("\n")
    with pytest.raises(UserError, match="is empty"):
        Rig(tmp_path, http={"password_file": tmp_path / "empty"})


def share(rig):
    rig.log_in().post("settings?site=farm", action="share")
    return re.search(r'href="(shared/.+?/)"', rig.get("settings?site=farm").text)[1]


def test_a_customer_sees_their_own_site_and_nothing_of_another(rig):
    link, customer = share(rig), rig.app.test_client()
    rig.snapshot = {"services": {"sites.neighbour.notify 1": "it refused"}}
    assert "neighbour" in rig.text() and "1 string needs a look" in rig.text(link, customer)
    queries = ["", "q=", "state=fault&page=1", "site=", "plant=", "notices=1", f"id={rig.ids['farm']}"]
    for path in paths(rig):
        for query in queries:
            for headers in (HTML, {}):
                seen = rig.get(f"{link}{path}?{query}", customer, headers=headers).text
                assert not any(secret in seen for secret in (*SECRETS, rig.ids["neighbour"], "metrics"))
        real, made_up = (
            rig.get(f"{link}{path}?{query}", customer)
            for query in (f"site=neighbour&id={rig.ids['neighbour']}", "site=nowhere&id=0")
        )
        assert (real.status_code, real.text) == (404, made_up.text)
    assert rig.get(link.rstrip("/"), customer, follow_redirects=False).location.endswith(
        link[len("shared") :]
    )


def test_a_link_changes_nothing_even_for_the_owner_and_can_be_withdrawn(rig):
    link = share(rig)
    assert rig.post(f"{link}incident?id={rig.ids['farm']}", answer="false").status_code == 403
    rig.restart()
    assert rig.get(link).status_code == 200
    assert rig.get(link.replace("/", "/x", 1)).status_code == 404
    rig.log_in().post("settings?site=farm", action="unshare")
    assert rig.get(link).status_code == 404
