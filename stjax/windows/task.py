"""What a model is told about the problem when it is built."""

import dataclasses
from collections.abc import Iterable

from stjax.data import lags
from stjax.data.layout import Layout
from stjax.data.places import Edges


@dataclasses.dataclass(frozen=True, eq=False)
class Task:
    """Sizes and geometry, fixed for a run. The values themselves arrive in a `Batch`."""

    places: int
    channels: int
    targets: tuple[int, ...]  # The channels to forecast.
    steps: tuple[int, ...]  # The intervals to forecast; 0 is the origin.
    steps_per_day: int
    edges: Edges | None = None  # For a model whose `geometry` is "graph".
    layout: Layout | None = None  # For one whose `geometry` is "grid".
    has_flows: bool = False
    periods_a_year: int = 0  # Where intervals are weeks or longer.

    @property
    def horizon(self) -> int:
        return len(self.steps)

    @property
    def outputs(self) -> int:
        """For a last layer that gives every step at once."""
        return self.horizon * len(self.targets)

    @property
    def grid(self) -> Layout:
        assert self.layout is not None, 'The model must declare geometry = "grid".'
        return self.layout

    @property
    def graph(self) -> Edges:
        assert self.edges is not None, 'The model must declare geometry = "graph".'
        return self.edges

    def days_ago(self, days: int, steps: Iterable[int] | None = None) -> lags.Lags:
        """The times being forecast (or `steps`) on an earlier day."""
        steps = self.steps if steps is None else steps
        return lags.same_time(steps, periods=days, period_days=1, steps_per_day=self.steps_per_day)

    def weeks_ago(self, weeks: int, steps: Iterable[int] | None = None) -> lags.Lags:
        """The times being forecast (or `steps`) in an earlier week."""
        steps = self.steps if steps is None else steps
        return lags.same_time(steps, periods=weeks, period_days=7, steps_per_day=self.steps_per_day)
