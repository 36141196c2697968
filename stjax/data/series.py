"""`Series`, the one data type between files and models, and `Forecast`, what comes back."""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float32, Int32, Int64

from stjax.data.clock import HOUR, Clock
from stjax.data.coverage import Coverage
from stjax.data.places import Places
from stjax.data.recipe import DataRecipe
from stjax.errors import StjaxError


class Event(NamedTuple):
    """A time when a place, or the city, is known not to run as usual. It is in seconds since 1970."""

    start: int
    end: int  # The first second after it.
    kind: str = "event"  # Events of one kind, such as matches, are taken to have a like effect.
    place: str | None = None  # None is every place.
    factor: float | None = None  # The share of the usual flow, if the user knows it. A closure's is 0.


@dataclasses.dataclass(frozen=True, eq=False)
class Covariates:
    """City-wide inputs such as weather, on the series' clock. Rows past its end are a weather forecast.

    A category is one 0/1 column a class, named `column=class`. NaN is unknown. `observed` marks
    weather that was recorded beside the counts. Nobody knew it in advance, so a model reads it only up to
    the origin of each forecast.

    An amount such as rain is per `step` seconds, and stands at the interval in which it fell. Weather that
    was stored in NetCDF format 1 or 2 has no `step`: Open-Meteo's amounts stand an interval late in it, and
    newer weather for it is read in that way too.
    """

    names: tuple[str, ...]
    values: Float32[np.ndarray, "time name"]
    observed: bool = False
    step: int | None = HOUR


@dataclasses.dataclass(frozen=True, eq=False)
class Flows:
    """Sparse origin-destination counts: `count` trips left `origin` and reached `destination`.

    A trip is filed under the interval of its arrival, so that a series cut at any time says nothing of
    trips still under way.
    """

    arrival: Int32[np.ndarray, " entry"]
    duration: Int32[np.ndarray, " entry"]  # The interval of arrival less that of departure.
    origin: Int32[np.ndarray, " entry"]
    destination: Int32[np.ndarray, " entry"]
    count: Int32[np.ndarray, " entry"]

    def where(self, keep: np.ndarray) -> "Flows":
        return Flows(*(getattr(self, field.name)[keep] for field in dataclasses.fields(self)))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Series:
    """The values of a city's places on a regular clock. Get one from `stjax.read` or `load_dataset`.

    Attributes:
        values: The array `[time, place, channel]`. NaN means "not observed", and zero is a value.
        clock: The times. `clock.iso([0, 1])` gives the starts of the first two intervals, as text.
        places: The places. `places.ids` gives their ids, in the order of `values`.
        channels: The names of the quantities that are measured at each place.
    """

    values: Float32[np.ndarray, "time place channel"]
    clock: Clock
    places: Places
    channels: tuple[str, ...] = ("value",)
    covariates: Covariates | None = None
    flows: Flows | None = None
    holidays: str | tuple[str, ...] | None = None  # A calendar such as "US-NJ", or ISO dates.
    name: str = "series"
    simulated: bool = False
    recipe: DataRecipe = dataclasses.field(default_factory=DataRecipe)
    events: tuple[Event, ...] = ()
    # The days of every weekend, from 0 for Monday. With None, `holidays` says so date by date.
    weekend: tuple[int, ...] | None = None
    coverage: Coverage | None = None  # None: every interval with a value was observed in full.

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", np.asarray(self.values, np.float32))
        expected = (len(self.places), len(self.channels))
        if self.values.ndim != 3 or self.values.shape[1:] != expected:
            raise StjaxError(
                f"Values of shape {self.values.shape} don't fit {expected[0]} places and {expected[1]} "
                "channels. Pass them as [time, place, channel]."
            )

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return (
            f"{self.label}: {len(self):,} intervals of {self.clock.span(1)} from "
            f"{self.clock.iso(0)[0]}, {len(self.places):,} places, channels {', '.join(self.channels)}"
        )

    @property
    def label(self) -> str:
        """The name to show, which never hides that data is simulated."""
        return f"{self.name} (simulated)" if self.simulated and "simulated" not in self.name else self.name

    @property
    def has_observed_weather(self) -> bool:
        return self.covariates is not None and self.covariates.observed

    @property
    def as_it_stands(self) -> "Series":
        """The same series, with no reading ever judged."""
        return dataclasses.replace(self, recipe=dataclasses.replace(self.recipe, raw=True))

    @property
    def partial(self) -> tuple[np.ndarray, np.ndarray]:
        """The intervals that some place observed only in part, and the shares [row, place, channel]."""
        if self.coverage is None:
            return np.zeros(0, np.int64), np.ones((0, *self.values.shape[1:]), np.float32)
        return self.coverage.on(self.clock, self.values.shape)

    def shares(self, index: np.ndarray) -> Float32[np.ndarray, "index place channel"]:
        """How much of these intervals, which are in order, each place observed."""
        inside = (index >= 0) & (index < len(self))
        shares = np.zeros((len(index), *self.values.shape[1:]), np.float32)
        shares[inside] = ~np.isnan(self.values[index[inside]])
        partial, share = self.partial
        shares[np.isin(index, partial)] *= share[np.isin(partial, index)]
        return shares

    def cut(self, start: int, stop: int | None = None) -> "Series":
        """Returns the intervals from index `start` up to `stop`, counted as in a Python slice.

        Any weather after `stop` is kept, and serves as the weather forecast.
        """
        start, stop, _ = slice(start, stop).indices(len(self))
        covariates, flows = self.covariates, self.flows
        if covariates is not None:
            covariates = dataclasses.replace(covariates, values=covariates.values[start:])
        if flows is not None:
            flows = flows.where((flows.arrival >= start) & (flows.arrival < stop))
            flows = dataclasses.replace(flows, arrival=flows.arrival - start)
        values, clock = self.values[start:stop], self.clock.shifted(start)
        return dataclasses.replace(self, values=values, clock=clock, covariates=covariates, flows=flows)

    def fingerprint(self) -> str:
        """A digest of everything that a model can learn from."""
        labels = (self.clock.iso(0), self.clock.interval, self.clock.timezone, self.places.ids, self.channels)
        digest = hashlib.sha256(repr((labels, self.holidays)).encode())
        digest.update(b"observed" if self.has_observed_weather else b"")
        digest.update(repr(self.events).encode() if self.events else b"")
        arrays = [self.values, self.places.coordinates]
        arrays += [self.covariates.values] if self.covariates else []
        for part in (self.flows, self.places.edges):
            arrays += vars(part).values() if part is not None else []
        for array in arrays:
            if array is not None:
                digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()


@dataclasses.dataclass(frozen=True, eq=False)
class Forecast:
    """The steps that follow a series, in the data's units. `clock` starts at the first of them."""

    values: Float32[np.ndarray, "step place channel"]
    lower: Float32[np.ndarray, "step place channel"]
    upper: Float32[np.ndarray, "step place channel"]
    clock: Clock
    places: Places
    channels: tuple[str, ...]
    level: float  # The share of outcomes that should lie between `lower` and `upper`.
    name: str = "series"
    simulated: bool = False
    notes: tuple[str, ...] = ()  # Caveats, such as weather that nobody has forecast.
    # By level, such as 0.95: those that were asked for.
    quantiles: Mapping[float, Float32[np.ndarray, "step place channel"]] = dataclasses.field(
        default_factory=dict
    )
    # By place: why some or all of its cells are NaN.
    withheld: Mapping[int, str] = dataclasses.field(default_factory=dict)
    total: "Forecast | None" = None  # Of all places added up, as one place, if it was asked for.
    # Where its steps are periods: the index on `clock` at which each starts. The first may be negative.
    starts: Int64[np.ndarray, " step"] | None = None
    # Where it is of pairs: the origin and the destination of each, among `places`. -1 is any other place.
    pairs: tuple[np.ndarray, np.ndarray] | None = None
    chances: Mapping[str, Float32[np.ndarray, "step place channel"]] = dataclasses.field(default_factory=dict)
    samples: Float32[np.ndarray, "step place channel sample"] | None = None
    quantity: str = "forecast"  # What tables call `values`.

    @property
    def index(self) -> Int64[np.ndarray, " step"]:
        """Where each step starts on `clock`."""
        return np.arange(len(self.values)) if self.starts is None else self.starts

    @property
    def columns(self) -> dict[str, Float32[np.ndarray, "step place channel"]]:
        """Its arrays, under the names that tables give them."""
        levels = {f"q{np.format_float_positional(level)}": part for level, part in self.quantiles.items()}
        return {
            self.quantity: self.values,
            "lower": self.lower,
            "upper": self.upper,
            **levels,
            **self.chances,
        }
