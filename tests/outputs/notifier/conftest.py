import pytest

from tests.outputs.notifier.services import Phone


@pytest.fixture
def phone(cleanup, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return cleanup.enter_context(Phone())
