"""Fixtures that several test files share."""

import os
from pathlib import Path

import matplotlib
import pytest
from threadpoolctl import threadpool_limits

matplotlib.use("Agg")
OUTSIDE_DATA = Path(__file__).parents[2] / "shared"


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread():
    """The tests run one process per core, so threads would only fight."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(scope="session")
def outside():
    """The folder of third-party data and answers, which the project may not redistribute."""
    folder = Path(os.environ.get("SPCONFOUND_TEST_DATA", OUTSIDE_DATA))
    if not (folder / "data").is_dir():
        pytest.skip("third-party test data are absent; SPCONFOUND_TEST_DATA names their folder")
    return folder
