import sys
import types

import numpy as np
import pytest

from stjax.models.baselines import chronos2


class StandInPipeline:
    """Has the calls of `Chronos2Pipeline`. Quantile q of step s is the last reading + s + 10 (q − 0.5)."""

    model = types.SimpleNamespace(num_parameters=lambda: 1234)

    def __init__(self):
        self.contexts, self.covariates = [], None

    def from_pretrained(self, source, **options):
        if source != "amazon/chronos-2":
            raise OSError(f"{source} is not a folder\nor a model")
        return self

    def predict_quantiles(self, inputs, prediction_length, quantile_levels, batch_size):
        self.contexts.append(np.array([place["target"] for place in inputs]))
        self.covariates = inputs[0]["past_covariates"], inputs[0]["future_covariates"]
        ahead = np.arange(prediction_length)[:, None] + 10 * (np.array(quantile_levels) - 0.5)
        return [place["target"][:, -1, None, None] + ahead for place in inputs], None


@pytest.fixture
def stand_in_chronos(monkeypatch):
    pipeline = StandInPipeline()
    monkeypatch.setitem(sys.modules, "chronos", types.SimpleNamespace(Chronos2Pipeline=pipeline))
    chronos2._pipeline.cache_clear()
    yield pipeline
    chronos2._pipeline.cache_clear()
