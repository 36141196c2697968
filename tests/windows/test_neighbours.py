import dataclasses

import numpy as np

from stjax.data.places import Places
from stjax.windows import neighbours
from stjax.windows.neighbours import Neighbours
from tests.support import series_of


def city():
    """Place 3 repeats place 11 a step later, and place 5 moves with place 17."""
    values = np.random.default_rng(0).normal(100, 10, (40 * 24, 20))
    values[1:, 3] += values[:-1, 11]
    values[:, 5] += values[:, 17]
    values[::7, 11] = np.nan
    return series_of(values)


def test_neighbours_are_found_from_the_readings_alone():
    found = Neighbours.fit(city())
    assert (found.series[5, 0, 0], found.series[3, 1, 0]) == (17, 11)
    assert min(found.weight[5, 0, 0], found.weight[3, 1, 0]) > 0.4
    assert found.weight[[0, 1, 11], 1].max() < 0.1


def test_in_a_large_city_a_place_is_compared_with_those_nearby(monkeypatch):
    monkeypatch.setattr(neighbours, "GROUP", 10)
    series = city()
    assert Neighbours.fit(series).series[5].max() < 10
    positions = np.stack([np.arange(20) % 2, np.zeros(20)], axis=1).astype(float)
    placed = dataclasses.replace(series, places=Places(series.places.ids, coordinates=positions))
    assert Neighbours.fit(placed).series[5, 0, 0] == 17


def test_a_new_place_and_a_short_history_have_none():
    assert not Neighbours.fit(city()).padded(22).weight[20:].any()
    assert not Neighbours.fit(city().cut(0, 30)).weight.any()
