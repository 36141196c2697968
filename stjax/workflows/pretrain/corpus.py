"""The cities to pretrain and to validate on, read from a folder of tables."""

import dataclasses
import functools
import os
import re
from pathlib import Path
from typing import NamedTuple

from ml_collections import ConfigDict

from stjax.data.series import Series
from stjax.errors import StjaxError, listed
from stjax.io.read import read

LEAST_DAYS = 14


class Part(NamedTuple):
    """A stretch of a city, between two shares of its length."""

    name: str
    start: float = 0.0
    stop: float = 1.0

    @classmethod
    def parse(cls, text: str) -> "Part":
        """From `name`, or `name:0-0.6` for its first 60%."""
        found = re.fullmatch(r"([^:]+)(?::(\d*\.?\d+)-(\d*\.?\d+))?", text)
        if (
            found
            and (part := cls(found[1], float(found[2] or 0), float(found[3] or 1))).start < part.stop <= 1
        ):
            return part
        raise StjaxError(f"Can't read the city {text!r}. Write its name, or name:0-0.6 for its first 60%.")


class Corpus(NamedTuple):
    training: list[Series]
    validation: list[tuple[Series, int]]  # Each with the first interval that is scored.

    @classmethod
    def read(cls, config: ConfigDict) -> "Corpus":
        """`config` is the section `corpus`."""
        files = _files_in(config.folder)
        scored = [Part.parse(text) for text in config.validation]
        trained = [Part.parse(text) for text in config.cities]
        trained = trained or [Part(name) for name in files if name not in {part.name for part in scored}]
        if not scored:
            scored = [Part(name, start + 0.9 * (stop - start), stop) for name, start, stop in trained]
            trained = [part._replace(stop=held.start) for part, held in zip(trained, scored, strict=True)]
        _check(trained, scored, files)
        weathers = _weather_in(config.weather, config.folder)
        calendars = dict(entry.partition(":")[::2] for entry in config.holidays)

        @functools.cache
        def city(name: str) -> Series:
            weather = {"weather": weathers[name]} if name in weathers else {}
            return dataclasses.replace(read(files[name], **weather), name=name)  # type: ignore[arg-type]

        def cut(name: str, start: float, stop: float) -> Series:
            series = city(name).cut(int(start * len(city(name))), int(stop * len(city(name))))
            if len(series) < LEAST_DAYS * series.clock.steps_per_day:
                raise StjaxError(
                    f"{name} gives under {LEAST_DAYS} days, too few to pretrain on. Leave it out."
                )
            return series

        return cls(
            [dataclasses.replace(cut(*part), holidays=calendars.get(part.name)) for part in trained],
            [(cut(name, 0, stop), int(start * len(city(name)))) for name, start, stop in scored],
        )


def _files_in(folder: str) -> dict[str, Path]:
    if not folder and "STJAX_DATA" not in os.environ:
        raise StjaxError("There is no corpus. Name a folder with a table for each city in corpus.folder.")
    path = Path(folder or Path(os.environ["STJAX_DATA"]) / "cities")
    files = {file.name.partition(".")[0]: file for file in sorted(path.glob("[!.]*")) if file.is_file()}
    if not files:
        raise StjaxError(f"{path} holds no files. Name a folder with a table for each city in corpus.folder.")
    return files


def _weather_in(folder: str, of_cities: str) -> dict[str, Path]:
    """`folder` is taken from beside the cities' own, unless it is absolute."""
    cities = Path(of_cities or Path(os.environ["STJAX_DATA"]) / "cities").resolve()
    files = (cities.parent / folder).glob("*.weather.*") if folder else ()
    return {file.name.partition(".")[0]: file for file in files}


def _check(trained: list[Part], scored: list[Part], files: dict[str, Path]) -> None:
    if absent := [part.name for part in trained + scored if part.name not in files]:
        raise StjaxError(
            f"The corpus has no table for {listed(dict.fromkeys(absent))}. To use every table in the folder, "
            "add --config.corpus.cities= --config.corpus.validation="
        )
    if not trained:
        raise StjaxError("Every city is held out for validation. Leave some out of corpus.validation.")
    for held in scored:
        if any(
            part.name == held.name and part.start < held.stop and held.start < part.stop for part in trained
        ):
            raise StjaxError(
                f"{held.name} would be validated on times that it is trained on. Give corpus.cities and "
                f"corpus.validation different parts of it, such as {held.name}:0-0.8 and {held.name}:0.8-1."
            )
