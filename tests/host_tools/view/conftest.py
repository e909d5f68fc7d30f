import pytest

from tests.host_tools.view.running import chromium


@pytest.fixture
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture
def expect(browser):
    from playwright.sync_api import expect

    return expect
