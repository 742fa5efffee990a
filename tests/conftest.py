"""Fixtures that several test files share."""

import os
import re
import shutil
from pathlib import Path

import matplotlib
import pytest
from threadpoolctl import threadpool_limits

import spconfound_lit as sc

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


def assert_mean_matches(row, mean, sd=None, *, digits):
    """A summary's row agrees with rounded exact values, within four Monte Carlo errors."""
    error, rounding = row["sd"] / row["ess"] ** 0.5, 0.5 * 10**-digits
    assert row["mean"] == pytest.approx(mean, abs=4 * error + rounding)
    if sd is not None:
        assert row["sd"] == pytest.approx(sd, abs=4 * error / 2**0.5 + rounding)


@pytest.fixture(scope="session")
def counties():
    return sc.datasets.georgia()


@pytest.fixture(scope="session")
def outside():
    """The folder of third-party data and answers, which the project may not redistribute."""
    folder = Path(os.environ.get("SPCONFOUND_TEST_DATA", OUTSIDE_DATA))
    if not (folder / "data").is_dir():
        assert "SPCONFOUND_TEST_DATA" not in os.environ, f"there are no test data in {folder}"
        pytest.skip("third-party test data are absent; SPCONFOUND_TEST_DATA names their folder")
    return folder


@pytest.fixture(scope="module")
def page():
    """A page of Chromium that cannot reach the network."""
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page()
        page.route(re.compile("^https?:"), lambda route: route.abort())
        yield page
        browser.close()
