"""The contract between a model and the rest of stjax."""

import dataclasses
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, ClassVar, Literal, NamedTuple, TypeVar

import flax.linen as nn
import jax
import numpy as np
from jaxtyping import Array, Float
from ml_collections import ConfigDict

from stjax.data.lags import Lags, recent
from stjax.data.series import Series
from stjax.errors import StjaxError, unknown
from stjax.layers.checks import Count, Rule, rules_of
from stjax.windows.batch import Batch
from stjax.windows.inputs import InputSpec, Timeline
from stjax.windows.splits import Origins
from stjax.windows.statistics import Statistics
from stjax.windows.task import Task

Prediction = Float[Array, "batch step place target"]
Network = TypeVar("Network", bound=nn.Module)


@dataclasses.dataclass(frozen=True)
class Recipe:
    """How `stjax.fit` sets a model up. A key that the user sets always wins, and `stjax.train` ignores it.

    Attributes:
        settings: config keys to set, such as `{"train.batch_size": 8}`.
        sizes: sets of the model's options, from the largest to the smallest. `fit` takes the first that
            gets enough training steps in the time allowed. With none, its cost is not measured.
        periodic: options that count earlier days or weeks. `fit` lowers them, in this order and as far
            as 0, where the history is short.
        rolls_out: learn one step, and reach the horizon by feeding each forecast back as an input.
        reads_flows: keep origin-destination counts when reading a file of trips.
    """

    settings: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    sizes: tuple[Mapping[str, Any], ...] = ({},)
    periodic: tuple[str, ...] = ()
    rolls_out: bool = False
    reads_flows: bool = False

    def suit_data(self, config: ConfigDict, series: Series, given: Collection[str]) -> None:
        """A subclass may change `config` here, before the model is built. The user set the keys `given`."""

    def suit_history(self, config: ConfigDict) -> None:
        """A subclass may change `config` here, after the `periodic` options have been lowered."""


class Band(NamedTuple):
    """A forecast with its own lower and upper quantiles, which a model may return in place of an array."""

    forecast: Prediction
    lower: Prediction
    upper: Prediction


class Inputs(NamedTuple):
    """A series in the data's units, for a model that reads it itself."""

    series: Series
    statistics: Statistics  # Of the training period.
    weather_is_forecast: bool  # If not, the weather from an origin on must not be read.


class TrainingData(NamedTuple):
    """What a model that is fitted in one go may learn from. It takes whichever form suits it."""

    inputs: Inputs  # Up to the end of the validation windows.
    training: Origins
    validation: Origins
    # The training period, scaled, with the average where nothing was observed.
    scaled: Callable[[], Float[np.ndarray, "time place channel"]]
    batches: Callable[[int], Iterator[tuple[Batch, Prediction]]]  # Of at most so many windows, with truths.
    seed: int
    seconds: float  # The time allowed, which may be infinite.
    # When it learns again from more data, with none left to validate on: what it learned before.
    earlier: Mapping[str, Any] | None = None


class Model(nn.Module):
    """The base class of models: a Flax module that names its lags, and maps a batch of them to forecasts.

    A subclass defines `lags()` and `__call__(batch, *, train)`. The call returns scaled forecasts of the
    shape `[batch, step, place, target]`, or a `Band` of them. The subclass's fields, with their defaults,
    become the keys of `config.model`. See docs/extending.md for an example.

    Attributes:
        task: The sizes and geometry of the problem, such as `task.horizon`. stjax fills it in.
        scaling: How values are scaled for the model, unless the config's `data.scaling` says otherwise.
        geometry: "grid" to be given `task.grid`, or "graph" to be given `task.graph`.
        recipe: How `stjax.fit` sizes and trains the model.
    """

    task: Task

    scaling: ClassVar[str] = "standard"  # One of `stjax.windows.scaling.SCALINGS`.
    geometry: ClassVar[Literal["grid", "graph"] | None] = None
    learns_by_descent: ClassVar[bool] = True  # If not, `fit` gives its weights.
    is_slow: ClassVar[bool] = False  # Whether `fit` takes a share of the time allowed, as descent does.
    forecasts: ClassVar[str] = "by_window"  # Names its forecaster, in `stjax.forecasting.building`.
    can_roll_out: ClassVar[bool] = True
    uses_devices: ClassVar[bool] = True
    # Whether a forecast reads newer data as far back as the lags go, even if the run's own data was shorter.
    uses_all_history: ClassVar[bool] = False
    takes_new_places: ClassVar[bool] = False  # True if it has learned nothing about any one place.
    reads_any_interval: ClassVar[bool] = False  # Weeks and months too. Most are built on days and weekdays.
    is_a_rule: ClassVar[bool] = False  # It only repeats or averages the readings before an origin.
    recipe: ClassVar[Recipe] = Recipe()

    def lags(self) -> dict[str, Lags]:
        """Returns the earlier intervals to read, in named groups. They come back as `batch.windows[name]`."""
        raise NotImplementedError

    def needs(self) -> InputSpec:
        return InputSpec(self.task, {name: lags for name, lags in self.lags().items() if lags})

    def history_needed(self) -> int:
        """Intervals that must precede an origin."""
        return self.needs().lookback

    def errors(self, output: Any, truth: Prediction, batch: Batch) -> Prediction:
        """Returns the cost of each scaled value. The trainer averages the costs of the observed ones."""
        return (output - truth) ** 2

    def loss(self, mean_error: Float[Array, ""]) -> Float[Array, ""]:
        """Turns the mean of `errors` into the loss. By default the loss is that mean."""
        return mean_error

    def fit(self, data: TrainingData) -> dict[str, Any]:
        """The collection "params" of a model that doesn't learn by descent."""
        return {}

    def constants(self, training: Timeline, seed: int) -> dict[str, Any]:
        """The collection "constants": what a network works out from the training period before it learns."""
        return {}

    @property
    def needs_time(self) -> bool:
        """Whether it has nothing to forecast with after 0 minutes of training."""
        return self.learns_by_descent and not self.is_pretrained

    @property
    def is_pretrained(self) -> bool:
        return False

    def pretrained(self, like: Mapping[str, Any]) -> dict[str, Any]:
        """The collection "params" that a pretrained model starts from, with the shapes of `like`."""
        raise NotImplementedError

    def migrated(self, params: Mapping[str, Any], like: Callable[[], Mapping[str, Any]]) -> Mapping[str, Any]:
        """Stored "params", in the shapes that `like()` gives, if a release had a smaller network."""
        return params

    def seconds_per_window(self) -> float:
        """Outside JAX, roughly what a forecast of all places takes on a core. `fit` scores fewer if long."""
        return 0.0

    def parameter_count(self, params: Mapping[str, Any]) -> int:
        return sum(leaf.size for leaf in jax.tree.leaves(params))

    @property
    def option_values(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in self.option_fields()}

    @classmethod
    def option_fields(cls) -> list[dataclasses.Field[Any]]:
        return [field for field in dataclasses.fields(cls) if field.name not in ("task", "parent", "name")]

    def network(self, kind: type[Network], **others: Any) -> Network:
        """A paper's network, with those of the model's options that it has too.

        Its parameters lie at the model's top level, unless it is given a `name`.
        """
        shared = {field.name for field in dataclasses.fields(kind)} & self.option_values.keys()
        network = kind(**{name: getattr(self, name) for name in shared} | others)
        if "name" not in others:
            nn.share_scope(self, network)
        return network

    def check_options(self) -> None:
        """Raises `StjaxError` for options that can't work, before anything is compiled."""
        for option, rule in rules_of(self):
            if isinstance(rule, Rule):
                self.require(rule.holds(getattr(self, option)), option, rule.words)
            elif getattr(self, option) not in rule:
                raise unknown(f"model.{option}", getattr(self, option), rule)
        self.check()

    def check(self) -> None:
        """Checks what the options' annotations can't say."""

    def require(self, condition: object, option: str, rule: str) -> None:
        if not condition:
            raise StjaxError(f"model.{option} is {getattr(self, option)!r}, but it must be {rule}.")


class RecentModel(Model):
    """Reads the last `recent` intervals, and nothing else."""

    recent: Count = 12

    def lags(self) -> dict[str, Lags]:
        return {"recent": recent(self.recent)}


REGISTRY: dict[str, type[Model]] = {}
M = TypeVar("M", bound=type[Model])


def register(name: str) -> Callable[[M], M]:
    """A class decorator that makes a model available under `name`, to configs and to `stjax.fit`."""

    def add(model: M) -> M:
        REGISTRY[name] = model
        return model

    return add
