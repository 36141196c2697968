"""Finds the header, if there is one, among the titles and units above a table's data."""

import dataclasses
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from stjax.io.parsing.cells import MISSING, clean_name
from stjax.io.parsing.vocabulary import is_known, means

Row = Sequence[str | None]

_NUMBER = re.compile(r"[-+−(]?[.,]?\d[\d.,'\s]*(?:e[-+]?\d+)?[-)%]?", re.IGNORECASE)
_TIME = re.compile(
    r"(?i)(?:[^\W\d]{2,9}[.,]?\s+)?(?:\d{1,4}[-/.年 ]+(?:\d{1,2}|[^\W\d]{3,12})[-/.月, ]+\d"
    r"|[a-z]{3,9}\.? \d\d?,? \d{4})|\d?\d:\d\d|\d{8}T\d"
)
_DEEPEST = 40  # Rows above the data.


@dataclasses.dataclass(frozen=True)
class Heading:
    """All that stands above a table's data. `first_row` is the position of the first row of data."""

    names: tuple[str, ...] | None
    first_row: int
    caption: str = ""
    subtitles: tuple[str, ...] = ()


def filled_width(row: Row) -> int:
    return next((at + 1 for at in range(len(row) - 1, -1, -1) if (row[at] or "").strip()), 0)


def _kind(cell: str | None) -> str:
    cell = unicodedata.normalize("NFKC", cell or "").strip()
    if cell.lower() in MISSING:
        return ""
    if _TIME.match(cell) and not re.fullmatch(r"\d{1,3}(?:[. ]\d{3})+(?:,\d+)?", cell):
        return "time"
    return "number" if _NUMBER.fullmatch(cell) else "text"


def _holds_data(kinds: Sequence[str], usual: Sequence[str]) -> bool:
    if "number" in usual and all(kind == "text" for kind in kinds):  # A row of descriptions.
        return False
    return "number" in kinds or any(kind == other != "" for kind, other in zip(kinds, usual, strict=True))


def find_heading(rows: Sequence[Row]) -> Heading:
    """The heading, from a table's first rows, none of which is blank."""
    if not rows:
        return Heading(None, 0)
    rows = rows[: _DEEPEST + 20]
    width = max(map(len, rows))
    kinds = [[*map(_kind, row), *[""] * (width - len(row))] for row in rows]
    at, first = _find_header(rows, kinds)
    above = [[clean_name(cell or "") for cell in (*row, *[""] * (width - len(row)))] for row in rows[:first]]
    caption = " ".join(cell for row in above[:at] for cell in row if cell)
    if at is None:
        return Heading(None, first, caption)
    numbers = [column for column in range(width) if any(row[column] == "number" for row in kinds[first:])]
    for upper in (at, at - 1):
        if 0 <= upper < first - 1 and (names := _two_rows(above[upper], above[upper + 1], numbers)):
            return Heading(names, first, caption)
    under = above[at + 1] if at + 1 < first else []
    names = tuple(name or other for name, other in itertools.zip_longest(above[at], under, fillvalue=""))
    return Heading(names[: max(len(rows[at]), filled_width(names))], first, caption, tuple(under))


def _two_rows(upper: list[str], lower: list[str], numbers: list[int]) -> tuple[str, ...] | None:
    """One header from two rows, where neither alone says what the columns of `numbers` are."""

    def holds_times(row: list[str]) -> bool:
        return sum(_kind(row[at]) == "time" for at in numbers) > max(1, len(numbers) / 2)

    def repeats(row: Sequence[str]) -> bool:
        names = [row[at] for at in numbers]
        return len(set(names)) < len(names)

    def shares_names(row: Sequence[str]) -> bool:
        return repeats(row) or not all(row[at] for at in numbers)

    merged = [a or b for a, b in zip(upper, lower, strict=True)]
    if holds_times(upper) and not holds_times(lower) and not repeats(merged):
        return tuple(a if _kind(a) == "time" else b or a for a, b in zip(upper, lower, strict=True))
    if not repeats(lower) or not shares_names(upper):
        return None
    # A name that spans several columns is written above the first of them only.
    spans = [next(filter(None, upper[at::-1]), "") for at in range(len(upper))]
    joined = tuple(
        f"{span} {name}".strip() if at in numbers and name else name or upper[at]
        for at, (span, name) in enumerate(zip(spans, lower, strict=True))
    )
    return None if repeats(joined) else joined


def _find_header(rows: Sequence[Row], kinds: list[list[str]]) -> tuple[int | None, int]:
    """The positions of the row that best names the columns, and of the first row of data."""
    width = len(kinds[0])
    # The lower half is data, whatever stands above it.
    lower = kinds[len(kinds) // 2 :]
    usual = [Counter(kind for kind in column if kind).most_common(1) for column in zip(*lower, strict=True)]
    body = [found[0][0] if found else "" for found in usual]
    typed = [at for at, kind in enumerate(body) if kind in ("time", "number")]
    sizes = [sum(map(bool, row)) for row in kinds]
    size = sorted(sizes[len(kinds) // 2 :])[len(lower) // 2]
    if len(rows) == 1 and "time" not in body and any(is_known(cell or "") for cell in rows[0]):
        return 0, 1
    if not typed:
        first = next(at for at in range(len(rows)) if sizes[at] >= size)
        return first, first + 1

    def is_data(at: int) -> bool:
        same = sum(kinds[at][column] == body[column] for column in typed)
        differing = sum(kinds[at][column] not in ("", body[column]) for column in typed)
        if "time" in body:
            dated = any(kinds[at][column] == "time" == body[column] for column in typed)
            full = sizes[at] >= size or filled_width(rows[at]) >= len(body) or not differing
            has_more = same > 1 or len(typed) == 1 or len(rows[at]) >= width
            return dated and full and has_more and (sizes[at] > 2 or size <= 2 or kinds[at][0] != "text")
        if _lists_years(rows[at]):
            return False
        # Like the header "id,101,102", and unlike the data "b,40.7,-74.0" above ids that are numbers.
        has_decimals = any(re.search(r"\d[.,]\d", cell or "") for cell in rows[at])
        first_is_label = kinds[at][typed[0]] == "text" and not has_decimals
        return same > differing and not first_is_label and len(rows[at]) >= min(size, len(body))

    first = next((at for at in range(len(rows)) if is_data(at)), len(rows) // 2)
    candidates = [at for at in range(first) if sizes[at] >= max(1, 0.6 * size) or sizes[at] == sizes[first]]
    candidates = [at for at in candidates if sizes[at] > 1 or size == 1 or len(rows[at]) == size == 2]
    if "time" in body:
        candidates = [at for at in candidates if not _is_preamble(rows[at], kinds[at], body)]
    if candidates:
        are_words = not any("number" in kinds[at] for at in candidates)
        best = max(reversed(candidates), key=lambda at: _merit(rows[at], body, size, are_words))
        if "time" in body:  # But for rows of words, what follows is data, or is reported for having no time.
            is_words = [at in candidates and "number" not in kinds[at] for at in range(first)]
            is_words = [wordy or _names_the_index(rows[at]) for at, wordy in enumerate(is_words)]
            return best, next((at for at in range(best + 1, first) if not is_words[at]), first)
        # A row of units may follow; but a row that has some data in it is data, however damaged.
        after = (at for at in range(best + 1, first) if _holds_data(kinds[at], body))
        return best, next(after, first)
    if "time" not in body and _is_row_of_ids(rows[first], rows[first + 1 :]):
        return first, first + 1
    return None, first


def _merit(row: Row, body: Sequence[str], size: int, by_style: bool) -> tuple[int, ...]:
    """How much a row looks like a header: a name for each column, short, and in words that we know.

    `by_style` is for a choice among rows of words. A damaged row of data is short too.
    """
    names = {cell.strip() for cell in row if cell and cell.strip()}
    names_the_time = any(
        kind == "time" and len(cell or "") < 30 and means(cell or "", "time")
        for cell, kind in zip(row, body, strict=False)
    )
    is_prose = by_style and sum(len(name.split()) for name in names) > 4 * len(names)
    is_terse = by_style and size > 2 and not any(" " in name for name in names)
    known = sum(map(is_known, names))
    enough, every = min(len(names), max(size - 1, 2)), min(len(names), size)
    return enough, names_the_time, not is_prose, every, is_terse, known


def _is_preamble(row: Row, kinds: Sequence[str], body: Sequence[str]) -> bool:
    """A logger's settings, such as 0,2,255,Track,0,0: numbers that repeat, even above the times."""
    numbers = [cell for cell, kind in zip(row, kinds, strict=False) if kind == "number"]
    return kinds[body.index("time")] == "number" and len(set(numbers)) < len(numbers)


def _lists_years(row: Row) -> bool:
    """As the header "stop,2021,2022,2023" does."""
    numbers = [cell.strip() for cell in row if cell and _kind(cell) == "number"]
    years = sorted(int(number) for number in numbers if re.fullmatch(r"(19|20)\d\d", number))
    return 3 <= len(years) == len(numbers) and years == list(range(years[0], years[0] + len(years)))


def _names_the_index(row: Row) -> bool:
    """The row that pandas writes under a header of two rows."""
    return filled_width(row) == 1 < len(row) and means(row[0] or "", "time")


def _is_row_of_ids(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row of whole numbers names the columns of numbers below it."""
    cells = [(cell or "").strip() for cell in row[: filled_width(row)]]
    names = cells[1:] if cells[0] == "" else cells
    if len(names) < 2 or not below or len(set(names)) < len(names):
        return False
    if not all(name.isdecimal() and len(name) < 19 for name in names):
        return False
    ids = [int(name) for name in names]
    if any(name[0] == "0" and len(name) > 1 for name in names) and not (below[0][0] or "").startswith("0"):
        return True
    if ids[0] <= 1 and ids == list(range(ids[0], ids[0] + len(ids))) and (len(ids) > 3 or cells[0] == ""):
        return True
    others = [(cell or "").strip() for row in below for cell in row[len(cells) - len(names) :]]
    others = [cell for cell in others if _kind(cell) == "number"]
    if len(ids) > 3 and sum(not cell.isdecimal() for cell in others) > 0.7 * len(others):
        return True
    largest = max((len(re.split("[.,]", cell)[0]) for cell in others), default=99)
    return min(map(len, names)) > largest and len(below) > 2
