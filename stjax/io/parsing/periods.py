"""The first days of periods that are named and not dated: 2023-01, Jan 2023, 2023-W05, Q1 2023 or 2023."""

from collections.abc import Sequence

import polars as pl

from stjax.io.parsing.cells import tidy
from stjax.io.parsing.times import TIME
from stjax.io.parsing.vocabulary import numbers_of

_YEAR = r"(?<year>(?:19|20)\d\d)"
_PARTS = {
    "month": r"(?<part>\d\d?|\p{L}{3,12})[.月월]?",
    "week": r"(?:w|wk|week|kw|cw)?[ .]?(?<part>\d\d?)",
    "quarter": r"(?:q|qtr|quarter|t)? ?(?<part>[1-4])q?",
}
_SHORT_YEAR = r"^(\p{L}{3,12})\.?[-' ]+(\d\d)$"  # As a spreadsheet shows a month: Jan-23.


def period_starts(cells: Sequence[pl.Series], unit: str) -> pl.Series:
    """From one cell a row, or from a year and its part. Null where they name no such period.

    `unit` is "month", "week", "quarter" or "year". Weeks are those of ISO 8601.
    """
    texts = (tidy(column.cast(pl.String)).str.to_lowercase().str.replace(r"\.0$", "") for column in cells)
    text = pl.select(pl.concat_str(texts, separator=" ")).to_series()
    if unit == "year":
        return _dates(pl.format("{}-1-1", text.str.extract(f"^{_YEAR}[年년]?$")), "%Y-%m-%d")
    if unit == "month":
        text = (
            text.str.replace(r"(\d ?)m(\d)", "$1-$2")
            .str.replace(_SHORT_YEAR, "$1 20$2")
            .str.replace(r" 20([7-9]\d)$", " 19$1")
        )
    forms = (rf"^{_YEAR}[-/._ 年년]*{_PARTS[unit]}$", rf"^{_PARTS[unit]}[-/._, ]+{_YEAR}$")
    first, last = (text.str.extract_groups(form).struct.unnest() for form in forms)
    year, part = (first[name].fill_null(last[name]) for name in ("year", "part"))
    number = part.cast(pl.Int64, strict=False)
    if unit == "week":
        spanned = _dates(
            pl.lit(text).str.extract(r"^([\d-]{10})/[\d-]{10}$"), "%Y-%m-%d"
        )  # As pandas has it.
        return _dates(pl.format("{}-{}-1", year, number), "%G-%V-%u").fill_null(spanned)
    month = 3 * number - 2 if unit == "quarter" else number.fill_null(numbers_of(part))
    return _dates(pl.format("{}-{}-1", year, month), "%Y-%m-%d")


def _dates(text: pl.Expr, layout: str) -> pl.Series:
    return pl.select(text.str.to_date(layout, strict=False).cast(TIME)).to_series()


def unit_of(cells: pl.Series, named: str | None = None) -> str | None:
    """The periods that nearly all of these cells name. `named` is the unit that their title speaks of."""
    text = tidy(cells.cast(pl.String).unique(maintain_order=True)).str.to_lowercase().drop_nulls()
    text = text.filter(text.str.contains(r"\d"))  # Not the row or the column of totals.
    marks = {"week": r"w|\d/\d{4}-", "quarter": r"q|(?:^|[\d -])t[1-4]"}
    marked = (unit for unit, mark in marks.items() if text.str.contains(mark).any())
    months = text.str.extract(_SHORT_YEAR).drop_nulls()
    if len(months) > 2 and months.rle_id().max() < len(months) / 2:  # type: ignore[operator]
        return None  # Jan-01, Jan-02 and so on are days.
    for unit in dict.fromkeys([*filter(None, [named]), "year", "month", *marked]):
        if 0 < period_starts([text], unit).count() >= 0.9 * len(text):
            return unit
    return None
