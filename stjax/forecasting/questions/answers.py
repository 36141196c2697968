"""From sample paths to the rows that were asked for."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np
from jaxtyping import Bool, Float, Int

from stjax.data.cleaning import quantities, subtotals
from stjax.data.places import Places
from stjax.data.series import Forecast
from stjax.errors import StjaxError, listed
from stjax.forecasting.questions.asking import Questions
from stjax.forecasting.questions.pairs import Destinations, Split
from stjax.forecasting.questions.paths import Paths
from stjax.forecasting.questions.periods import period_edges, period_length
from stjax.forecasting.questions.recent_errors import steps_after
from stjax.forecasting.questions.stock import docks_through
from stjax.forecasting.questions.sums import Groups, Outcomes, Periods, are_rates, without_subtotals
from stjax.io.builders.by_place import read_groups, read_levels, read_stock
from stjax.io.summary import ReadSummary

MOST_ROWS = 30_000_000

Flags = dict[str, Bool[np.ndarray, "place channel path"]]  # By the name of the column for their chance.


def answered(paths: Paths, asked: Questions) -> Forecast:
    return _Answering(paths, asked).answer()


@dataclasses.dataclass
class _Rows:
    """One block of the table, filled a period at a time: the places, the groups, or the total."""

    places: Places
    groups: Groups | None
    above: Float[np.ndarray, "place channel"] | None = None
    columns: dict[str, list[np.ndarray]] = dataclasses.field(default_factory=lambda: defaultdict(list))

    def add(self, **columns: np.ndarray) -> None:
        for name, column in columns.items():
            self.columns[name].append(column.astype(np.float32))


class _Answering:
    """Reads and checks all that was asked before it draws a path."""

    def __init__(self, paths: Paths, asked: Questions) -> None:
        self.paths, self.asked, self.forecast, self.report = paths, asked, paths.forecast, ReadSummary()
        self.places, self.channels = self.forecast.places, self.forecast.channels
        self.kept = every = np.arange(len(self.places))
        self.edges = self._edges()
        if steps_after(paths.history, self.forecast)[0] and (self.edges[0] < 0 or asked.stock is not None):
            raise StjaxError(
                "That needs every step from now on, and this run skips some. Fit it with lead=1."
            )
        if asked.stock is not None:
            self._require_trips("--stock", "start", "end")
            self.stock = read_stock(asked.stock, paths.history, self.report)
            self.kept, self.channels = self.stock.places, ("stock",)
            self._warn("These stations have no stock given, and are left out", np.setdiff1d(every, self.kept))
        if asked.pairs:
            self._require_trips("--pairs", "start")
            self.channels = ("start",)
        self.averaged, self.blocks = are_rates(self.channels), self._blocks()
        size = len(self.blocks[0].places)
        if asked.pairs:
            self.destinations = self._destinations()
            size = len(self.destinations.origin)
        rows = (len(self.edges) - 1) * size * len(self.channels) * (asked.samples or 1)
        if rows > MOST_ROWS and (asked.samples or asked.pairs):
            raise StjaxError(
                f"That table would have {rows:,} rows, more than the limit of {MOST_ROWS:,}. Ask for "
                "fewer --samples or a shorter --horizon, or add rows up with --per or --groups."
            )

    def answer(self) -> Forecast:
        asked, (own, *total) = self.asked, self.blocks
        # The model's own numbers for single values are exact, where those of paths would be noisy.
        is_plain = asked.per is None and own.groups is None and asked.stock is None and not asked.pairs
        if total or asked.samples or not is_plain:
            self._fill(is_plain)
        if is_plain:
            chances = {} if own.above is None else {"p_above": self.paths.marginals.chance_above(own.above)}
            samples = np.stack(own.columns["samples"]) if asked.samples else None
            answer = dataclasses.replace(self.forecast, chances=chances, samples=samples)
        else:
            answer = self._as_forecast(own)
        notes = (*self.forecast.notes, *self.report.warnings)
        return dataclasses.replace(answer, notes=notes, total=self._as_forecast(total[0]) if total else None)

    def _edges(self) -> Int[np.ndarray, " edge"]:
        clock, steps, per = self.forecast.clock, len(self.forecast.values), self.asked.per
        if per is None:
            return np.arange(steps + 1)
        edges = period_edges(clock, steps, period_length(per, clock.interval))
        if edges[-1] > steps:
            edges, reach = edges[:-1], clock.span(steps)
            self.report.warn(
                f"This run forecasts {reach} ahead, so its last period is not whole, and is left out."
            )
        if len(edges) < 2:
            raise StjaxError(
                f"This run's forecast covers no whole period of --per {per}: it reaches only to "
                f"{clock.iso(steps)[0][:16]}. Fit it with a longer --horizon, or give --per all."
            )
        return edges

    def _require_trips(self, option: str, *channels: str) -> None:
        if not set(channels) <= set(self.forecast.channels):
            raise StjaxError(
                f"{option} needs a forecast of where trips {' and '.join(channels)}, and this one is of "
                f"{listed(self.forecast.channels)}. Give files with a row for each trip."
            )

    def _blocks(self) -> list[_Rows]:
        asked = self.asked
        blocks = [_Rows(self.places.at(self.kept), None)]
        if asked.groups is not None or asked.total:
            self.is_sum = subtotals(self.paths.history)
            self._warn_of_levels()
        if asked.groups is not None:
            members = read_groups(asked.groups, self.places, self.report)
            outside = np.setdiff1d(
                self.kept, np.concatenate([*members.values(), np.flatnonzero(self.is_sum)])
            )
            self._warn("These places are in no group", outside)
            blocks = [self._grouped(members)]
        if asked.total:
            name = "total" if "total" not in blocks[0].places.ids else "total of all places"
            blocks.append(self._grouped({name: np.arange(len(self.places))}))
            blocks[-1].places = Places((name,))
        if asked.above is not None:
            rows = self.places if asked.groups is None else blocks[0].places
            total = blocks[1].places.ids if asked.total else ()
            named = Places(rows.ids + total, names=rows.names and rows.names + total)
            levels = read_levels(asked.above, named, self.channels, self.report)
            blocks[0].above = levels[self.kept] if asked.groups is None else levels[: len(rows)]
            for block in blocks[1:]:
                block.above = levels[len(rows) :]
        return blocks

    def _grouped(self, members: dict[str, np.ndarray]) -> _Rows:
        among_kept = {}
        for name, own in without_subtotals(members, self.is_sum).items():
            self._warn(f"{name} leaves out places that are sums of others", np.setdiff1d(members[name], own))
            among_kept[name] = np.flatnonzero(np.isin(self.kept, own))
        groups = Groups.of(among_kept, self.places.at(self.kept))
        return _Rows(groups.places, groups)

    def _warn_of_levels(self) -> None:
        history, rates = self.paths.history, are_rates(self.channels)
        kinds = dict(zip(history.channels, quantities(history), strict=True))
        if levels := [name for name in np.array(self.channels)[~rates] if kinds.get(name) == "level"]:
            self.report.warn(
                f"The places' levels of {listed(levels)} are added up, which suits spaces or vehicles. If "
                "they are speeds, name their column speed, and they are averaged."
            )

    def _destinations(self) -> Destinations:
        history, groups = self.paths.history, self.blocks[0].groups
        if history.flows is None:
            raise StjaxError(
                "--pairs needs to know where each trip went, which this data doesn't say. Give trip files "
                "that have both ends; for a run, give them with --data."
            )
        if groups is not None and len(twice := np.flatnonzero(groups.members.sum(axis=0) > 1)):
            names = listed(self.places.labels[place] for place in twice)
            raise StjaxError(
                f"With --pairs a place can be in only one group, and these are in more: {names}."
            )
        return Destinations(history, groups)

    def _fill(self, is_plain: bool) -> None:
        asked, lacking = self.asked, np.zeros(len(self.kept), bool)
        periods = self._stocks() if asked.stock is not None else self._periods()
        for number, (outcomes, flags) in enumerate(periods):
            lacking |= np.isnan(outcomes.expected).any(axis=1)
            for rows in self.blocks:
                own, own_flags = outcomes, flags
                if groups := rows.groups:
                    own = Outcomes(*(groups.add(part, self.averaged) for part in outcomes))
                    own_flags = {
                        name: groups.add(flag * 1.0, self.averaged) > 0 for name, flag in flags.items()
                    }
                if rows is self.blocks[0] and asked.pairs:
                    self._add_pairs(rows, own, self.destinations.split(own, *next(self.flows)), number)
                    continue
                if rows is not self.blocks[0] or not is_plain:
                    self._add(rows, own, own_flags)
                if asked.samples:
                    rows.add(samples=own.paths[..., : asked.samples])
        for groups in (rows.groups for rows in self.blocks if rows.groups):
            for name, own in zip(groups.places.ids, groups.members.tolil().rows, strict=True):
                self._warn(f"{name} lacks places that have no forecast", self.kept[own][lacking[own]])

    def _periods(self) -> Iterator[tuple[Outcomes, Flags]]:
        drawn, values = self.paths.draw(self.asked.samples or 0), self.forecast.values
        outcomes: Iterator[Outcomes] = map(Outcomes, values, drawn)
        if self.asked.per is not None:
            periods = Periods(self.paths, self.edges)
            outcomes, values = periods.of(drawn), np.concatenate([periods.past, values])
            for note, places in periods.notes.items():
                self._warn(note, np.flatnonzero(places))
        channels = [self.forecast.channels.index(name) for name in self.channels]
        if self.asked.pairs:
            first = int(self.paths.history.clock.index_of(self.forecast.clock.start))
            self.flows = self.destinations.flows(np.nan_to_num(values[..., channels[0]]), first, self.edges)
        for expected, paths in outcomes:
            yield Outcomes(expected[:, channels], paths[:, channels]), {}

    def _stocks(self) -> Iterator[tuple[Outcomes, Flags]]:
        """At the end of each period."""
        sides = np.ix_(self.kept, np.array([self.forecast.channels.index(name) for name in ("start", "end")]))
        trips = (drawn[sides] for drawn in self.paths.draw(self.asked.samples or 0))
        for step, docks in enumerate(docks_through(trips, self.stock.stock, self.stock.capacity), 1):
            if step in self.edges[1:]:
                stock, was_empty, was_full = (part[:, None] for part in docks)
                yield Outcomes(stock.mean(axis=2), stock), {"p_empty": was_empty, "p_full": was_full}

    def _add(self, rows: _Rows, outcomes: Outcomes, flags: Flags) -> None:
        ranked = np.sort(outcomes.paths, axis=2)
        self._add_band(rows, outcomes.expected, lambda level: ranked[..., int(level * ranked.shape[2])])
        chances = {name: flag.mean(axis=2) for name, flag in flags.items()}
        if rows.above is not None:
            chances["p_above"] = (ranked > rows.above[..., None]).mean(axis=2) + 0 * rows.above
        rows.add(**{name: chance + 0 * outcomes.expected for name, chance in chances.items()})

    def _add_pairs(self, rows: _Rows, origins: Outcomes, split: Split, seed: int) -> None:
        self._add_band(
            rows, (split.past + split.ahead)[:, None], lambda level: split.quantile(level)[:, None]
        )
        if rows.above is not None:
            rows.add(p_above=split.chance_above(rows.above[split.origin, 0])[:, None])
        if self.asked.samples:
            rows.add(samples=split.samples(origins.paths[:, 0, : self.asked.samples], seed)[:, None])

    def _add_band(self, rows: _Rows, expected: np.ndarray, quantile: Callable[[float], np.ndarray]) -> None:
        """As everywhere, the interval holds the forecast."""
        lower, upper = (quantile(0.5 + side * self.forecast.level / 2) for side in (-1, 1))
        rows.add(values=expected, lower=np.minimum(lower, expected), upper=np.maximum(upper, expected))
        rows.add(**{f"q{level}": quantile(level) for level in self.asked.quantiles})

    def _as_forecast(self, rows: _Rows) -> Forecast:
        columns = {name: np.stack(periods) for name, periods in rows.columns.items()}
        pairs = np.zeros(1, int), np.zeros(1, int)
        if self.asked.pairs and rows is self.blocks[0]:
            pairs = self.destinations.origin, self.destinations.destination
        is_own = rows.groups is None and self.asked.stock is None and not self.asked.pairs
        return dataclasses.replace(
            self.forecast,
            values=columns.pop("values"),
            lower=columns.pop("lower"),
            upper=columns.pop("upper"),
            places=rows.places,
            channels=self.channels,
            quantiles={level: columns.pop(f"q{level}") for level in self.asked.quantiles},
            samples=columns.pop("samples", None),
            chances=columns,
            withheld=self.forecast.withheld if is_own else {},
            starts=None if self.asked.per is None else self.edges[:-1],
            pairs=pairs if self.asked.pairs else None,
            quantity="forecast" if self.asked.stock is None else "stock",
        )

    def _warn(self, what: str, places: np.ndarray) -> None:
        if len(places):
            self.report.warn(f"{what}: {listed(self.places.labels[place] for place in places)}.")
