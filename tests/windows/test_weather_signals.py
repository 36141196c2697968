import numpy as np

from stjax.data.series import Covariates
from stjax.windows.weather_signals import WeatherSignals
from tests.support import series_of

HOURS = 21 * 24
RAIN = np.random.default_rng(0).exponential(2, HOURS) * (np.arange(HOURS) % 50 == 30)
CELSIUS = np.random.default_rng(1).normal(12, 5, HOURS)


def signals(reads_ahead=True, **columns):
    covariates = Covariates(tuple(columns), np.stack(list(columns.values()), axis=1).astype(np.float32))
    series = series_of(np.ones(HOURS), covariates=covariates)
    return WeatherSignals.fit(series).of(series, HOURS + 2, reads_ahead)


def test_the_signals_are_the_same_in_any_units():
    metric = signals(Niederschlag=RAIN, Temperatur=CELSIUS)
    customary = signals(AWND=CELSIUS[::-1], TMAX=32 + 1.8 * CELSIUS, PRCP=RAIN / 25.4)
    np.testing.assert_allclose(metric, customary, atol=1e-4)
    assert np.isfinite(metric[:HOURS]).all()
    assert np.isnan(metric[HOURS:]).all()


def test_other_columns_give_no_signal():
    assert np.isnan(signals(wind=RAIN, dew_point_temperature=CELSIUS)).all()


def test_coming_rain_shows_only_if_it_was_forecast():
    assert signals(rain=RAIN)[27, 2] > 0
    assert not signals(False, rain=RAIN)[:30, :3].any()
