import gc
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

# Hypothesis also draws the constants of whichever modules a worker has imported, which no seed fixes.
providers._get_local_constants = providers.Constants
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ROOT = Path(__file__).parents[1]


def pytest_collection_finish():
    """Or each full collection of garbage would walk through all the modules and tests again."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def need():
    """The path of a program. Without it the test is skipped, or in CI fails."""

    def find(program):
        path = shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin")
        if path is None:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")
        return path

    return find


@pytest.fixture(scope="session")
def reference_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data is not beside the checkout")
    return folder
