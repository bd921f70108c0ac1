from contextlib import closing

import pytest
from playwright.sync_api import expect

from edge.config.monitor import Monitor
from edge.monitor.fleet import Fleet
from edge.monitor.history import History
from hil.bench.fleet.watch import Watcher, chromium, find_chromium
from hil.broker import Broker
from tests.monitor.rig import Site, with_commands


@pytest.fixture
def history(tmp_path):
    with closing(History(tmp_path, 90, 100)) as history:
        yield history


@pytest.fixture
def fleet(history):
    fleet = Fleet(Monitor(), history)
    fleet.set_broker_problem(None)
    return fleet


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A broker, and a monitor that may send commands."""
    folder = tmp_path_factory.mktemp("site")
    with (
        Broker(folder) as broker,
        Watcher(folder, broker.port, [*with_commands(folder), 'monitor.names=["plant.test"]']) as watcher,
    ):
        yield Site(broker, watcher)


@pytest.fixture(scope="module")
def browser(need):
    with chromium(find_chromium() or need("chromium")) as browser:
        yield browser


@pytest.fixture
def page(browser):
    """Fails the test if a script does, or if the page breaks its own content policy."""
    expect.set_options(timeout=60_000)
    errors = []
    with browser.new_context(timezone_id="Europe/Berlin") as context:
        context.set_default_timeout(60_000)
        page = context.new_page()
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda line: "Content Security Policy" in line.text and errors.append(line.text))
        yield page
    assert errors == []
