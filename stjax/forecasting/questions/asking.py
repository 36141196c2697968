"""What can be asked of a forecast."""

import dataclasses
import numbers
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from stjax.data.series import Series
from stjax.errors import StjaxError
from stjax.forecasting.forecaster import checked_levels
from stjax.forecasting.horizons import SEASON_DAYS, check_seasons, needs_seasons
from stjax.forecasting.questions.periods import period_edges, period_length


@dataclasses.dataclass(frozen=True, eq=False)
class Questions:
    """The options of `stjax.forecast`, as they were given."""

    quantiles: Sequence[float] = ()
    total: bool = False
    per: str | timedelta | None = None
    groups: Any = None
    above: Any = None
    stock: Any = None
    pairs: bool = False
    samples: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "quantiles", checked_levels(self.quantiles))
        if self.per is not None:
            period_length(self.per, 1)
        if self.samples is not None and not (isinstance(self.samples, numbers.Integral) and self.samples > 0):
            raise StjaxError(f"--samples is {self.samples}, but it must be a whole number, 1 or more.")
        if self.pairs and self.stock is not None:
            raise StjaxError(
                "--pairs has a row for each pair, and --stock for each station. Ask them one by one."
            )

    @property
    def need_paths(self) -> bool:
        given = self.per, self.groups, self.above, self.stock, self.samples
        return self.total or self.pairs or any(option is not None for option in given)

    def elapsed(self, history: Series) -> int:
        """How many steps of the first period are over."""
        clock = history.clock.shifted(len(history))
        return (
            0
            if self.per is None
            else -int(period_edges(clock, 1, period_length(self.per, clock.interval))[0])
        )

    def horizon(self, history: Series, steps: int, lead: int = 1) -> int:
        """`steps`, extended to the end of a period."""
        if self.per is None:
            return steps
        clock = history.clock.shifted(len(history) + lead - 1)
        extended = int(period_edges(clock, steps, period_length(self.per, clock.interval))[-1])
        if not needs_seasons(history, lead - 1 + steps):
            remedy = f"a shorter --per or --horizon, which together reach no more than {SEASON_DAYS} days"
            check_seasons(history, lead - 1 + extended, remedy)
        return extended


PLAIN = Questions()
