"""Weights, families, added terms and years: simulation-based calibration.

Each model combines many features, since fits are dear. The dense fits find the finer mistakes.
"""

from functools import cache

import numpy as np
import pytest
from calibration import LEVEL, smallest_p_value
from small_models import small_model

pytestmark = pytest.mark.filterwarnings(  # the tables are tiny, and the mesh is coarse
    "ignore::spconfound_lit.ConvergenceWarning", "ignore::spconfound_lit.DataWarning"
)
MODELS = {
    "leroux gaussian weights se offset group smooth time": 50,
    "leroux negbin censored offset group smooth time": 40,
    "matern poisson offset": 40,
    "matern binomial binary": 40,
    "matern gamma time": 40,
    "leroux student": 40,
    "leroux poisson inflated": 40,
}


@cache
def replicate(description, seed):
    model, rng = small_model(description), np.random.default_rng([seed, 1])
    table, truth = model.simulate(rng)
    while table["y"].nunique() < 2:  # choosing on the data alone leaves the ranks uniform
        table, truth = model.simulate(rng)
    record = model.fit(table, draws=40, chains=1, seed=seed)._record
    draws = record.hyper | {"Intercept": record.beta[..., 0, 0], "x": record.beta[..., 1, 0]}
    return {name: (truth[name], values.ravel()) for name, values in draws.items()}


def p_value(description, spoil):
    def spoilt(rng, seed):
        pairs = replicate(description, seed).items()
        return {name: (truth, spoil(draws)) for name, (truth, draws) in pairs}

    return smallest_p_value(spoilt, MODELS[description])


@pytest.mark.parametrize("description", MODELS)
@pytest.mark.slow
def test_calibration(description):
    """The same ranks must reject a posterior that is half as wide, or is moved by one sd."""
    assert p_value(description, lambda draws: draws) > LEVEL
    assert p_value(description, lambda draws: (draws + np.median(draws)) / 2) < LEVEL
    assert p_value(description, lambda draws: draws + draws.std()) < LEVEL
