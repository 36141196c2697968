import functools

import numpy as np
import pytest

from stjax.models.analog.weights import LATEST
from stjax.training.weights import fit_weights
from stjax.windows.neighbours import Neighbours
from stjax.workflows.choices import choose_problem
from tests.support import rush_hours


@pytest.fixture(scope="session")
def pretrained():
    """Forecasts 12 steps with the shipped weights as they are. Returns the mean and the 80% band."""

    @functools.cache
    def ready(interval, weights):
        problem = choose_problem(
            rush_hours(interval, days=130)[0], "analog", 12, 0, {"model.weights": weights}
        )
        return problem.forecaster, fit_weights(problem).final

    def forecast(series, origins=None, weights=LATEST):
        forecaster, weights = ready(series.clock.interval, weights)
        # Only the neighbours are this series' own. A new forecaster would be compiled again.
        vars(forecaster)["statistics"] = forecaster.statistics._replace(neighbours=Neighbours.fit(series))
        predictions = forecaster.predict(
            weights, series, np.array([len(series)] if origins is None else origins)
        )
        return type(predictions)(
            *(part[0, ..., 0] if origins is None else part[..., 0] for part in predictions)
        )

    return forecast
