import pytest

from tests.outputs.web.browser import chromium


@pytest.fixture(scope="package")
def browser():
    with chromium() as browser:
        yield browser
