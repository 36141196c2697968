"""Which earlier days each place's forecast rests on, for a model that attends to them."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from stjax.data.series import Series
from stjax.forecasting.by_place import MOST_VALUES_UNCOMPILED
from stjax.forecasting.forecaster import Forecaster, Variables
from stjax.forecasting.uncompiled import uncompiled
from stjax.networks.analog.analogs import EARLIER_DAYS
from stjax.windows.batch import Samples

SHOWN_DAYS = 4
_SAMPLED_STEPS = 6
_PLACES_AT_ONCE = 32


@dataclasses.dataclass(eq=False)
class EarlierDays:
    """One program, of one shape, serves every cycle. It ends where the network has weighed the days."""

    forecaster: Forecaster

    def __post_init__(self) -> None:
        model, task = self.forecaster.model, self.forecaster.model.task
        needs, self._steps = model.needs(), np.array(task.steps[: task.steps_per_day])
        count = min(len(self._steps), _SAMPLED_STEPS)
        self.sampled = self._steps[(2 * np.arange(count) + 1) * len(self._steps) // (2 * count)]

        def gathered(timeline: Any, origin: Any, place: Any) -> Any:
            steps = np.tile(self.sampled.astype(np.int32), (len(place), 1))
            return needs.gather(timeline, Samples(origin, place, jax.numpy.asarray(steps)))

        def attention(weights: Variables, batch: Any) -> Any:
            sown: Any = model.apply(weights, batch, train=False, mutable=["intermediates"])[1]
            return jax.numpy.stack([sown["intermediates"]["earlier_days"][0][days] for days in EARLIER_DAYS])

        is_small = task.places * task.horizon * task.channels <= MOST_VALUES_UNCOMPILED
        programs: list[Callable[..., Any]] = [jax.jit(gathered), jax.jit(attention)]
        self._gathered, self._attention = map(uncompiled, programs) if is_small else programs

    def shares(self, weights: Variables, timeline: Any) -> np.ndarray:
        """[day, place, channel]: each of EARLIER_DAYS' share in the first day of the forecast."""
        length, places, channels = timeline.values.shape
        origin = np.full(_PLACES_AT_ONCE, length, np.int32)
        pieces = np.resize(np.arange(places, dtype=np.int32), (-(-places // len(origin)), len(origin)))
        found = [self._attention(weights, self._gathered(timeline, origin, piece)) for piece in pieces]
        return np.concatenate(found, axis=2).mean(axis=1).reshape(len(EARLIER_DAYS), -1, channels)[:, :places]

    def of(self, weights: Variables, recent: Series) -> dict[str, np.ndarray]:
        """The heaviest days [day, place, channel], with their shares, dates and readings at those hours."""
        timeline, clock = self.forecaster.device_timeline(recent), recent.clock
        steps, days = len(recent) + self._steps, np.array(EARLIER_DAYS)
        days[[-3, -1]] = np.asarray(timeline.tables.calendar.same_date)[len(recent)]  # type: ignore[attr-defined]
        days += np.where(days < 364, self._steps[0] // (7 * clock.steps_per_day) * 7, 0)
        shares = self.shares(weights, timeline)
        heaviest = np.argsort(-shares, axis=0, kind="stable")[:SHOWN_DAYS]
        then = np.stack([clock.days_before(steps, int(back)) for back in days])  # [day, step]
        drawn = then[:, :: -(-len(steps) // 24)][heaviest]
        place, channel = np.indices(heaviest.shape[1:])[..., None]
        readings = recent.values[drawn.clip(0, len(recent) - 1), place, channel]
        return {
            "earlier_day": heaviest,
            "earlier_share": np.take_along_axis(shares, heaviest, 0),
            "earlier_values": np.where((drawn >= 0) & (drawn < len(recent)), readings, np.nan),
            "earlier_dates": clock.local(then[:, len(steps) // 2]).astype("datetime64[D]").astype(str),
            "earlier_back": days,
        }
