import numpy as np
import pytest
from scipy.integrate import odeint

from edge.config import Config
from edge.config.loading import validate
from edge.estimation.companions import make_companions


@pytest.fixture(scope="session")
def configure(tmp_path_factory):
    """A plant of 100 m³ with the thesis's AM2, whatever the example configuration holds."""
    path = tmp_path_factory.getbasetemp() / "config.toml"

    def make(**settings):
        return validate(Config, {"unit": {"id": "test", "volume_m3": 100}, **settings}, path)

    return make


@pytest.fixture(scope="session")
def companion(configure):
    def make(observer, plant=None, **settings):
        config = configure(companions={"it": {"observer": observer, **settings}}, **(plant or {}))
        return make_companions(config)["it"]

    return make


@pytest.fixture(scope="session")
def am2_plant():
    """The thesis's AM2, written out again and solved by scipy: rows of (X1, X2, S1, S2), and methane."""

    def growth(x):
        return 1.2 * x[2] / (7.1 + x[2]) * x[0], 0.74 * x[3] / (9.28 + x[3] + x[3] ** 2 / 256) * x[1]

    def rhs(x, _, D, strength):
        r1, r2 = growth(x)
        acids = D * (93.6 * strength - x[3]) + 116.5 * r1 - 268 * r2
        return [r1 - D * x[0] / 2, r2 - D * x[1] / 2, D * (9.5 * strength - x[2]) - 42.14 * r1, acids]

    def run(D, step_d, steps, strength=1.0, from_D=0.2):
        start = odeint(rhs, [0.4, 0.8, 1, 2], [0, 2000], args=(from_D, 1.0), mxstep=5000)[-1]
        x = odeint(rhs, start, np.arange(steps + 1) * step_d, args=(D, strength))
        return x, 453 * growth(x.T)[1] * 22.414 / 1000 * 100

    return run
