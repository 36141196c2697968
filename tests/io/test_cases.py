"""Small invented files in agencies' shapes, each with its right answer in CASES.tsv, beside the real data."""

import csv
import os
import shlex
from pathlib import Path

import numpy as np
import pytest

from stjax.data.clock import parse_duration
from stjax.errors import StjaxError
from stjax.io.read import read

REFUSALS = {
    "running-totals.csv": "only ever rise.*running totals",
    "trips-with-no-start-station.csv": "look like trips, but no start station or position",
    "week-sheets-with-stacked-places.xlsx": "^(?!.*--).*laid out for printing, as blocks",
    "row-id-offered-as-place.csv": r"^(?!.*_id).*\d{3} rows a place share each time",
}
PLACES = {
    "korean-code-page.csv": ("소형통행량", "중형통행량", "대형통행량"),
    "description-row-under-header.csv": ("N1_QUAY", "N2_MILL", "N3_PARK"),
}


def cases():
    data = os.environ.get("STJAX_DATA")
    lists = sorted(Path(data).resolve().parent.glob("cases/*/CASES.tsv")) if data else []
    for path in lists:
        for case in csv.DictReader(path.read_text(encoding="utf-8").splitlines(), delimiter="\t"):
            yield pytest.param(
                path.parent / case["file"], case, id=f"{case['file']} {case['options']}".strip()
            )
    if not lists:
        reason = "needs the folder cases beside the one that STJAX_DATA names"
        yield pytest.param(None, None, marks=pytest.mark.skip(reason=reason))


@pytest.mark.parametrize(("path", "case"), list(cases()))
def test_the_case_holds(path, case):
    words = shlex.split(case["options"])
    options = {flag[2:].replace("-", "_"): value for flag, value in zip(words[::2], words[1::2], strict=True)}
    if path.name in REFUSALS:
        with pytest.raises(StjaxError, match=REFUSALS[path.name]):
            read(path, **options)
        return
    series = read(path, **options)
    if path.name == "monthly-totals.csv":  # Its row in the list has no figures.
        assert (series.clock.interval, series.clock.iso(0)) == (
            parse_duration("1mo"),
            ["2020-01-01T00:00:00"],
        )
        assert series.values[0, :, 0].tolist() == [61044, 78829, 86905] and not np.isnan(series.values).any()
        return
    assert series.places.ids == PLACES.get(path.name, series.places.ids)
    assert (len(series.places), len(series)) == (int(case["places"]), int(case["steps"]))
    assert (series.clock.interval, series.clock.iso(0)) == (parse_duration(case["interval"]), [case["first"]])
    assert np.nansum(series.values, dtype=np.float64) == float(case["total"])
