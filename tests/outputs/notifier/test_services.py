import io
import json
import logging

import pytest

from pvedge.errors import UserError
from pvedge.outputs.notifier.services import Service, load_services
from pvedge.settings import Settings
from tests.harness import pvedge
from tests.outputs.notifier.services import SECRET, Mailbox


def test_check_sends_a_test_to_each_service_and_shows_no_secret(tmp_path, phone, cleanup):
    mailbox = cleanup.enter_context(Mailbox())
    (tmp_path / "urls").write_text(f"# the owner\r\n\r\n{mailbox.url}\r\n", encoding="utf-8-sig")
    settings = {"PVEDGE_NOTIFY": json.dumps([phone.url]), "PVEDGE_NOTIFY_FILE": str(tmp_path / "urls")}
    done = pvedge("check", "--notify", **settings)
    assert done.returncode == 0, done.stdout + done.stderr
    assert [message["title"] for message in phone.messages] == ["pvedge: a test"]
    assert [mail["Subject"] for mail in mailbox.mails] == ["pvedge: a test"]

    phone.status = 403
    done = pvedge("check", "--notify", **settings)
    assert done.returncode == 1
    assert "notify 1 (ntfy): not sent, it answered with status 403" in done.stdout
    assert len(mailbox.mails) == 2
    assert SECRET not in done.stdout + done.stderr


@pytest.mark.parametrize("url", [f"nosuch://{SECRET}", SECRET, f"tgram://{SECRET}", "", f"json://[{SECRET}"])
def test_a_bad_url_is_named_by_its_place(url, monkeypatch):
    logged = io.StringIO()
    monkeypatch.setattr(logging.root, "handlers", [logging.StreamHandler(logged)])
    with pytest.raises(UserError, match="setting notify 1 is no URL") as error:
        load_services(Settings(notify=url))
    assert SECRET not in str(error.value) + logged.getvalue()


def test_names_stay_text(phone, cleanup):
    mailbox = cleanup.enter_context(Mailbox())
    text = '<a href="x">east</a> & [west](x) :sun:'
    for url in (mailbox.url + "&format=html", phone.url, phone.url + "&format=markdown"):
        assert Service(url, "it").send("Title", text) is None
    html = mailbox.mails[0].get_body(["html"]).get_content()
    assert "&lt;a" in html and "<a" not in html
    assert phone.messages[0]["message"] == text
    assert "[west](x)" not in phone.messages[1]["message"]
