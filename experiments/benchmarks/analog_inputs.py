"""python experiments/benchmarks/analog_inputs.py [--config.corpus.folder=FOLDER]

What each of the analog model's inputs is worth: the shipped weights on pretraining's validation cities, with
one input at a time made unknown. It prints how many times as large the MAE then is, in the cities that the
input is for, and in the one where it matters most.
"""

import dataclasses
import statistics
import sys
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from stjax.cli.terminal import parse_overrides, reporting_errors
from stjax.config import load_config
from stjax.models.analog.model import Analog, Output
from stjax.models.analog.weights import LATEST, stored_weights
from stjax.networks.analog.analogs import EARLIER_DAYS, MATCHES, SURVEYED_DAYS
from stjax.windows.task import Task
from stjax.workflows.pretrain.corpus import Corpus
from stjax.workflows.pretrain.validation import A_YEAR, HeldOut

INPUTS = (
    "earlier years",
    "the matched holiday",
    "the rest of the city",
    "neighbours",
    "the latest 16 readings",
)


class Blinkered(Analog):
    def __call__(self, batch: Any, *, train: bool) -> Output:
        years, holiday, city, neighbours, latest = self.variables["blinkers"]["seen"]
        evidence, days = batch.evidence, np.array(EARLIER_DAYS)[:, None, None]
        seen = years | (days < 364)
        seen_with_today = jnp.insert(seen, 0, True, axis=0)

        def only(kept: Any, values: jax.Array) -> jax.Array:
            return jnp.where(kept, values, jnp.nan)

        of_years = evidence.years
        matched = years & (holiday | (np.arange(MATCHES) != MATCHES - 1))[:, None, None, None, None]
        evidence = evidence._replace(
            around=only(seen, evidence.around),
            week_before=only(seen, evidence.week_before),
            survey=only(years | (np.array(SURVEYED_DAYS)[:, None, None] < 364), evidence.survey),
            lead_up=only(seen_with_today & latest, evidence.lead_up),
            city=only(seen & city, evidence.city),
            city_lead_up=only(seen_with_today[:, 0] & city, evidence.city_lead_up),
            neighbours=only(neighbours, evidence.neighbours),
            ties=neighbours * evidence.ties,
            years=of_years._replace(
                readings=only(matched, of_years.readings),
                city=only(matched & city, of_years.city),
                before=only(years | (np.arange(4) == 0)[:, None, None], of_years.before),
                weeks=only(years | (np.arange(len(of_years.weeks)) < 9)[:, None], of_years.weeks),
                weeks_around=only(years, of_years.weeks_around),
                city_season=only(years & city, of_years.city_season),
            ),
        )
        return Analog.__call__(self, batch._replace(evidence=evidence), train=train)


def main() -> None:
    with reporting_errors():
        corpus = load_config("analog_pretrain", parse_overrides(sys.argv[1:])).corpus
        cities = Corpus.read(corpus).validation
    model, params = Blinkered(Task(1, 1, (0,), (0,), 24)), stored_weights(LATEST)

    def errors(held_out: HeldOut, hidden: str = "") -> dict[str, float]:
        blinkers = {"seen": np.array([name != hidden for name in INPUTS])}
        scores = held_out.scores({"params": params, "blinkers": blinkers})
        return {name: own["mae"] for name, own in scores.items() if name != "all" and A_YEAR not in name}

    def show(hidden: str, without: dict[str, float], names: list[str]) -> None:
        ratios = {name: without[name] / whole[name] for name in names}
        most = max(ratios, key=ratios.__getitem__)
        mean = statistics.geometric_mean(ratios.values())
        print(f"without {hidden:24} {mean:.3f} in {len(ratios)} cities, and {ratios[most]:.3f} in {most}")

    whole = errors(held_out := HeldOut(model, cities, corpus.validation_samples))
    with_years = [city.name for city, first in cities if first > city.clock.steps_per_year]
    for hidden in INPUTS:
        show(hidden, errors(held_out, hidden), with_years if hidden in INPUTS[:2] else list(whole))
    bare = [(dataclasses.replace(city, covariates=None), first) for city, first in cities]
    without_weather = errors(HeldOut(model, bare, corpus.validation_samples))
    show("weather", without_weather, [city.name for city, _ in cities if city.covariates])


if __name__ == "__main__":
    main()
