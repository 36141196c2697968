"""An endless stream of varied and invented cities."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np
from numpy.random import Generator

from stjax.data.series import Series
from stjax.models.analog.inputs import DAYS_READ, years_to_read
from stjax.networks.analog.analogs import YEARS
from stjax.windows.neighbours import Neighbours
from stjax.workflows.pretrain.augmentation import (
    in_periods,
    in_whole_numbers,
    on_another_calendar,
    varied_city,
    with_deep_seasons,
)
from stjax.workflows.pretrain.generated import between, generated_city
from stjax.workflows.pretrain.invented_weather import with_weather
from stjax.workflows.pretrain.mishaps import with_mishaps
from stjax.workflows.pretrain.shards import Shard, joined, shard_of, with_rows
from stjax.workflows.pretrain.yearly_days import with_yearly_days

PLACES, CHANNELS = 8, 2
SHARDS = 4  # One is replaced at a time, so that training never meets a wholly new set of cities.
_MOST_CITIES = 256  # In a shard.


@dataclasses.dataclass
class StackedCities:
    """All follows from the seed and the step."""

    cities: Sequence[Series]
    generated_share: float
    rows: int  # Of a shard.
    steps_a_shard: int
    seed: int
    mishaps: bool = True

    def __post_init__(self) -> None:
        sizes = np.minimum([np.count_nonzero(~np.isnan(city.values)) for city in self.cities], 4e5) ** 0.25
        self._chances = sizes / sizes.sum()
        self._neighbours = [Neighbours.fit(city) for city in self.cities]
        self._shards: dict[int, Shard] = {}

    def round_of(self, step: int) -> int:
        return step // self.steps_a_shard

    def contents(self, round_: int) -> Shard:
        wanted = range(round_, round_ + SHARDS)
        self._shards = {number: self._shards.get(number) or self._shard(number) for number in wanted}
        return joined(list(self._shards.values()))

    def _shard(self, number: int) -> Shard:
        random, parts, rows = np.random.default_rng([self.seed, 0, number]), list[Shard](), 0
        while rows < self.rows and len(parts) < _MOST_CITIES:
            parts.append(self._city(random))
            rows += len(parts[-1].tables.values)
        # Every shard has the same size, so nothing is compiled twice. The last city may be cut short.
        tables, (*whole, last) = joined(parts)
        neighbours = jax.tree.map(lambda table: with_rows(table, _MOST_CITIES), tables.neighbours)
        tables = jax.tree.map(lambda table: with_rows(table, self.rows), tables._replace(neighbours=None))
        stretches = [*whole, last._replace(length=min(last.length, self.rows - last.start))]
        usable = [stretch for stretch in stretches if stretch.length > stretch.unseen + 2]
        return Shard(tables._replace(neighbours=neighbours), usable)

    def _city(self, random: Generator) -> Shard:
        city = self._changed(random, self._drawn(random))
        per_day = city.clock.steps_per_day
        unseen = max(int(random.uniform(0.12, 0.35) * len(city)), 2 * per_day)
        first = max(unseen - int(between(random, 14, 1000) * per_day), 0)
        years = YEARS if city.clock.is_coarse else years_to_read(per_day)
        shard = shard_of(city, (PLACES, CHANNELS), range(first, unseen), years)
        if not city.clock.is_coarse:
            # Some origins see barely a year, some no earlier year, and a few only days or hours.
            earliest, chance = shard.tables.calendar.first, random.random(len(city))
            days = np.minimum(between(random, 10 if city.covariates else 0.3, 1000, len(city)), DAYS_READ[0])
            days = np.where(chance < 0.15, days, 365 + between(random, 1, 200, len(city)))
            shorter = np.arange(len(city)) - np.maximum(days * per_day, 2).astype(np.int32)
            np.maximum(earliest, shorter, out=earliest, where=chance < 0.35)
        return shard

    def _drawn(self, random: Generator) -> Series:
        places = int(random.choice([1, 2, 4, 8, 16, 24, 48], p=[0.02, 0.02, 0.04, 0.07, 0.45, 0.25, 0.15]))
        if random.random() < self.generated_share:
            return generated_city(random, min(places, 16))
        chosen = random.choice(len(self.cities), p=self._chances)
        return varied_city(random, self.cities[chosen], self._neighbours[chosen], places)

    def _changed(self, random: Generator, city: Series) -> Series:
        original, is_daily = city, city.clock.steps_per_day == 1
        if random.random() < 0.15:
            city = on_another_calendar(random, city)
        if city.covariates is None and random.random() < 0.2:
            city = with_weather(random, city)
        has_years = len(city) > 400 * city.clock.steps_per_day
        if has_years and random.random() < 0.12:
            city = with_deep_seasons(random, city)
        if has_years and random.random() < (0.3 if is_daily else 0.6):
            city = with_yearly_days(random, city)
        city = in_whole_numbers(random, with_mishaps(random, city) if self.mishaps else city, original)
        if random.random() < 0.47:
            city = dataclasses.replace(city, holidays=None)
        return in_periods(random, city) if is_daily and len(city) > 500 and random.random() < 0.2 else city
