"""What the benchmarks on real cities share: their tables, the pretrained model, and their records."""

import argparse
import contextlib
import dataclasses
import itertools
import json
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import stjax
from stjax.data.clock import DAY, Clock, to_instants
from stjax.data.series import Forecast
from stjax.forecasting.answer import forecast_after
from stjax.forecasting.forecaster import Forecaster, Variables
from stjax.forecasting.intervals import Calibration
from stjax.forecasting.questions.asking import Questions
from stjax.models.analog.weights import LATEST, stored_weights
from stjax.runs import provenance
from stjax.training.problem import Problem, with_statistics_of
from stjax.workflows.choices import choose_config

RESULTS = Path(__file__).resolve().parents[2] / "results"


def parser_for(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="holds the tables, each named for its city")
    parser.add_argument("--weights", default=LATEST, help="analog's: a shipped name, or a file")
    parser.add_argument("--record", action="store_true", help="write the scores to results/")
    return parser


@contextlib.contextmanager
def as_a_command() -> Iterator[None]:
    logging.getLogger("stjax").setLevel(logging.ERROR)
    try:
        yield
    except stjax.StjaxError as error:
        raise SystemExit(f"Error: {error}") from None


def read_city(folder: Path, name: str, **reading: Any) -> stjax.Series:
    return dataclasses.replace(stjax.read(str(folder / f"{name}.*"), **reading), name=name)


def midnight(series: stjax.Series, date: str) -> int:
    return int(series.clock.index_of(to_instants(np.datetime64(date, "s"), series.clock.timezone)))


def by_day(series: stjax.Series, combine: Callable[..., np.ndarray]) -> stjax.Series:
    """The sums or the means of its whole days. A day with a gap has none."""
    clock = series.clock
    midnights = np.flatnonzero(clock.slot_of_week(np.arange(len(series) + 1)) % clock.steps_per_day == 0)
    values = np.array(
        [combine(series.values[first:end], axis=0) for first, end in itertools.pairwise(midnights)]
    )
    daily = Clock(clock.shifted(midnights[0]).start, DAY, clock.timezone)
    return stjax.Series(values, daily, series.places, holidays=series.holidays, name=series.name)


@dataclasses.dataclass
class Contender:
    forecaster: Forecaster
    weights: Variables
    calibration: Calibration

    @classmethod
    def pretrained(cls, past: stjax.Series, horizon: int, weights: str) -> "Contender":
        """As `stjax.forecast` sets analog up, but with any weights."""
        settings = {"train.final_share": 0, "model.weights": weights}
        config = choose_config(past, "analog", horizon, 0, settings)
        forecaster = Problem.holding_nothing_out(config, past).forecaster
        params = forecaster.model.pretrained(like=stored_weights(LATEST))
        return cls(forecaster, {"params": params}, Calibration.neutral(len(past.channels)))

    def after(self, past: stjax.Series, quantiles: Sequence[float] = ()) -> Forecast:
        history = past.cut(-kept) if len(past) > (kept := self.forecaster.history_kept) else past
        return forecast_after(history, self.forecaster, self.weights, self.calibration, Questions(quantiles))

    def start_afresh(self, past: stjax.Series) -> None:
        """Forgets all but this past. A new forecaster would do the same, but would compile again."""
        _, measured = self.forecaster.judged(past)
        vars(self.forecaster)["statistics"] = with_statistics_of(measured, self.forecaster).statistics


def forecast_once(
    past: stjax.Series, horizon: int, weights: str, quantiles: Sequence[float] = ()
) -> Forecast:
    analog = Contender.pretrained(past, horizon, weights)
    analog.forecaster.expect_one_forecast()
    return analog.after(past, quantiles)


def rounded(**scores: Any) -> dict[str, float]:
    return {name: round(float(score), 5) for name, score in scores.items()}


def record(name: str, weights: str, found: Mapping[str, Any]) -> None:
    """Each set of weights has its own entry in results/NAME.json, and the others' entries stay."""
    file = RESULTS / f"{name}.json"
    entries = json.loads(file.read_text("utf-8")).get("weights", {}) if file.exists() else {}
    entries[Path(weights).stem] = {**provenance.maker(), "jax": provenance.versions()["jax"], **found}
    file.write_text(json.dumps({"format_version": 2, "weights": entries}, indent=1) + "\n", "utf-8")
