from contextlib import closing

import pytest

from edge.config.monitor import Monitor
from edge.monitor.fleet import Fleet
from edge.monitor.history import History


@pytest.fixture
def history(tmp_path):
    with closing(History(tmp_path, 90, 100)) as history:
        yield history


@pytest.fixture
def fleet(history):
    fleet = Fleet(Monitor(), history)
    fleet.set_broker_problem(None)
    return fleet
