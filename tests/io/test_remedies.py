"""A remedy that a message offers works when it is followed. The options are taken from the message itself."""

import dataclasses
import logging
import re
import shlex
from datetime import timedelta

import numpy as np
import pytest

from stjax.errors import StjaxError
from stjax.io.read import read
from tests.io.schema.writing import START, days, hours, traffic

HOURS, DAYS = hours(96), hours(84, 1440)
EVENTS = [START + timedelta(seconds=int(at)) for at in np.random.default_rng(0).exponential(400, 80).cumsum()]
HERE = [(round(48.8511 + k / 997, 4), round(2.3522 + k / 991, 4)) for k in range(80)]
TRIPS = [(t, t + timedelta(seconds=t.second * 31 + 60)) for t in EVENTS]
COUNTS = [(t, traffic(t), traffic(t, 1)) for t in HOURS]
_NOISE = np.random.default_rng(0).uniform(0.1, 0.5, (12, 7))
NOISE = (_NOISE - _NOISE.mean(axis=0) + 0.3).ravel().round(2)
WEEKS = [
    (d, *((900 + k) // (1 + 2 * (d.weekday() > 4)) + d.day * k for k in (7, 9, 11)), d.day % 4) for d in DAYS
]
SWITCHES = {
    "cumulative": ("cumulative", True),
    "no-cumulative": ("cumulative", False),
    "keep-strays": ("keep_strays", True),
}


@dataclasses.dataclass
class Case:
    """The remedies follow `says` in a message. `answers` fill in what only the user knows."""

    says: str
    header: str
    rows: list
    answers: dict = dataclasses.field(default_factory=dict)
    options: dict = dataclasses.field(default_factory=dict)
    others: str = ""  # The options that the message offers for other kinds of file, or only mentions.
    encoding: str = "utf-8"


CASES = [
    Case("could have the day first", "time,n", [("03/04/2021 00:00", 1), ("03/04/2021 01:00", 2)]),
    Case(
        "and with the month first",
        "time,n",
        [(f"{a} {h}:00", h) for a in ("13/04/2021", "04/14/2021") for h in (1, 2)],
    ),
    Case("in several ways", "date,hour,n", [("110512", hour, hour % 5) for hour in range(12)]),
    Case("could start the decimals", "time;n", [(f"{t};1.23{t.hour}",) for t in hours(3)]),
    Case("both named", "time,a,a", COUNTS, {"value": "2"}),
    Case(
        "rows can't be read",
        "a,time,b",
        [("x", *row[:2]) for row in COUNTS],
        {"time": "time"},
        {"columns": "time=a"},
    ),
    Case("carry a UTC offset", "time,n", [(f"{t}{'Z' * (t.hour == 3)}", 1) for t in hours(24)]),
    Case(
        "is not in", "time,Młyn,b", COUNTS, {"encoding": "cp1250"}, {"encoding": "ascii"}, encoding="cp1250"
    ),
    Case("not UTF-8", "time,Młyn,b", COUNTS, {"encoding": "cp1250"}, encoding="cp1250"),
    Case("either could be the latitude", "", [(t, *at) for t, at in zip(HOURS, HERE, strict=False)]),
    Case("either could be the latitude", "", [(*t, *at, *at) for t, at in zip(TRIPS, HERE, strict=True)]),
    Case(
        "are swapped",
        "id,time,lat,lon",
        [(1, t, 116.51, 39.92) for t in hours(3, 1)],
        {"lat": "lon", "lon": "lat"},
    ),
    Case("may be metres", "time,start_x,start_y", [(t, 261845.7, 6250564.3) for t in EVENTS]),
    Case("Unknown coordinate", "time,start_x,start_y", [(START, 261845.7, 6250564.3)], options={"crs": "x"}),
    Case(
        "found no column of times",
        "zq,start_lat,start_lon",
        [(45_425 + k / 99, *at) for k, at in enumerate(HERE)],
        {"start_time": "zq"},
    ),
    Case("found no column of times", "a,b", [row[1:] for row in COUNTS], others="columns locations edges"),
    Case(
        "found no column of times",
        "zq,b",
        [(45_425 + k, k % 7) for k in range(30)],
        {"time": "zq"},
        others="start interval locations edges",
    ),
    Case("but no date", "time,n", [(f"{t:%H:%M}", traffic(t)) for t in hours(24)]),
    Case("when its first interval", "a,b", [row[1:] for row in COUNTS], options={"start": "2024-05-13"}),
    Case(
        "one place's numbers",
        "note,a,b",
        [("xy"[t.hour % 2], *counts) for t, *counts in COUNTS],
        {"value": "a+b"},
        {"start": "2024-05-13", "interval": "1h"},
    ),
    Case(
        "no numbers to forecast",
        "time,zq,id",
        [(t, "AB"[t.second % 2], t.second) for t in EVENTS],
        {"value": "id", "start_place": "zq"},
        others="holidays",
    ),
    Case(
        "times of day or the places",
        "date,zq,n",
        [(d, k, 100 + 37 * k % 11 * 50 + n * k % 7) for n, d in enumerate(days(9)) for k in range(1, 25)],
    ),
    Case(
        "hold the same ids",
        "time,zq,zv,n",
        [(t, a, b, traffic(t, 3 * a + b)) for t in hours(9) for a in (1, 2, 3) for b in (1, 2, 3)],
    ),
    Case(
        "an id or a reading",
        "time,site,zq,n",
        [
            (t, site, 2 * ((t.hour + k) % 2) + j, traffic(t, k + j))
            for t in HOURS
            for k, site in enumerate("abcdef")
            for j in (0, 1)
        ],
        options={"aggregate": "sum"},
    ),
    Case(
        "a very quiet place",
        "time,busy,zq",
        [(t, n, int(t.hour == 14 or (t.day, t.hour) == (14, 1))) for t, n, _ in COUNTS],
    ),
    Case(
        "Did not take these",
        "time,a,b,zq",
        [(*row, 4 * (row[0].hour * row[0].day % 7 == 3)) for row in COUNTS],
        {"value": "a+b+zq", "weather": "zq"},
    ),
    Case(
        "for places, though",
        "date,a,b,c,rain,zq",
        [(*row, round(900 + 99 * n)) for row, n in zip(WEEKS, NOISE, strict=True)],
        {"weather": "rain+zq"},
    ),
    Case(
        "for weather, since",
        "date,a,b,c,rain,zq",
        [(d, a / 99, b / 99, c / 99, r, n) for (d, a, b, c, r), n in zip(WEEKS, NOISE, strict=True)],
        {"value": "a+b+c+zq"},
    ),
    Case("sum of the other places", "time,a,b,All", [(t, a, b, a + b) for t, a, b in COUNTS]),
    Case(
        "no start station",
        "started_at,ended_at,zq,zv,zw,km",
        [(*t, "AB"[k % 2], *at, k % 7) for k, (t, at) in enumerate(zip(TRIPS, HERE, strict=True))],
        {"start_place": "zq", "start_lat": "zv", "start_lon": "zw"},
    ),
    Case(
        "where trips start",
        "time,zq,zv",
        [(t, "A", "B") for t in EVENTS],
        {"start_place": "zq", "end_place": "zv"},
        {"columns": "end_place=zv"},
    ),
    Case(
        "a pair of places and",
        "time,from,to,speed,zq",
        [(t, k, k + 1, traffic(t, k) / 7, traffic(t)) for t in hours(9) for k in range(3)],
    ),
    Case("10 days apart", "time,n", [(t, t.day) for t in hours(20, 10 * 1440)]),
    Case("interval is unknown", "time,n", [(START, 1)], {"interval": "1h"}),
    Case("one event rather", "time,station,fare", [(t, "AB"[t.second % 2], t.second / 9) for t in EVENTS]),
    Case("one event rather", "time,fare", [(t, t.second / 9) for t in EVENTS], {"start_place": "file"}),
    Case(
        "doesn't show which", "time,zq", [(t, t.hour % 2) for t in hours(6, 30)], options={"interval": "1h"}
    ),
    Case(
        "ever changes cell",
        "time,id,lat,lon,n",
        [(t, 1, *HERE[0], n) for t, n, _ in COUNTS],
        {"place": "id"},
        {"columns": "id=id"},
    ),
    Case(
        "clocks went back",
        "time,n",
        [(f"2021-11-07 {h}:00", k) for k, h in enumerate((0, 1, 1, 2))],
        {"timezone": "America/New_York"},
    ),
    Case(
        "Give more readings",
        "time,n",
        [(t, 9000 + k * k) for k, t in enumerate(hours(40, 240))],
        {"interval": "4h"},
        {"cumulative": True, "interval": "1h"},
    ),
    Case("No column tells them", "time,n", [(t, traffic(t, k)) for t in hours(20) for k in range(2)]),
    Case(
        "They differ in",
        "time,site,way,count",
        [(t, "p", "NS"[k], traffic(t, k)) for t in HOURS for k in range(2)],
        options={"columns": "place=site"},
        others="aggregate",
    ),
    Case(
        "only ever rise",
        "time,site,total,n",
        [(t, "a", 50_000 + k * 40 + k * k % 31, traffic(t)) for k, t in enumerate(HOURS)],
    ),
    Case("only negative value", "time,n", [(t, -1 if t.hour == 3 else n) for t, n, _ in COUNTS]),
    Case("--keep-strays", "time,a,b", [*COUNTS, (START - timedelta(400), 1, 2)]),
    Case("run on past midnight", "date,hour,n", [(d, h % 24, h) for d in days(6) for h in range(6, 30)]),
    Case(
        "too fast to be one",
        "time,lat,lon,zq",
        [(t, 48.1 + k % 2 / 3, 2.3522, k % 2) for k, t in enumerate(hours(40, 1))],
        {"id": "zq", "start_lat": "lat", "start_lon": "lon"},
        {"columns": "ignore=zq"},
    ),
    Case(
        "no time of arrival",
        "time,origin,destination,zq",
        [(t, "a", "b", 45_425.5) for t in EVENTS],
        {"end_time": "zq"},
    ),
    Case("Can't read the grid", "time,start_lat,start_lon", [(START, *HERE[0])], options={"grid": "big"}),
    Case("Can't read the cell", "time,start_lat,start_lon", [(START, *HERE[0])], options={"cell": "big"}),
    Case(
        "Can't use the bounds",
        "time,start_lat,start_lon",
        [(START, 40.7123, -74.0523)],
        options={"bounds": "1"},
    ),
    Case("Unknown encoding", "time,a,b", COUNTS, options={"encoding": "klingon"}),
    Case(
        "Write it like --start",
        "a,b",
        [row[1:] for row in COUNTS],
        {"start": "2016-07-01"},
        {"start": "x", "interval": "1h"},
    ),
]


def outcome(path, options, caplog):
    """The series or None, and all that was said."""
    caplog.clear()
    try:
        return read(path, **options), caplog.messages
    except StjaxError as error:
        return None, [str(error)]


def offers(message, case):
    """Each remedy as options. Those that stand next to one another are given together."""
    value = r"'[^']*'|[^\s']*[\d=/][^\s;)]*|dmy|mdy|ymd|point|comma|mean|sum|none"
    for remedy in re.finditer(rf"(?:--[a-z-]+(?: (?:{value}))?(?: (?=--))?)+", message):
        options = {}
        for flag, given in re.findall(rf"--([a-z-]+)(?: ({value}))?", remedy[0]):
            text = "".join(shlex.split(given)).rstrip(".,")
            text = re.sub(
                r"(\w+)=NAME(?:\+NAME)?", lambda role: f"{role[1]}={case.answers.get(role[1])}", text
            )
            name, setting = SWITCHES.get(flag, (flag.replace("-", "_"), text or case.answers.get(flag)))
            if flag not in case.others.split() and setting is not None:
                options[name] = setting
        if options:
            yield options


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.says)
@pytest.mark.slow
def test_each_remedy_works(table, caplog, case):
    caplog.set_level(logging.INFO, "stjax")
    path = table(case.header, case.rows)
    path.write_bytes(path.read_text(encoding="utf-8").encode(case.encoding))
    first, said = outcome(path, case.options, caplog)
    message = next((line for line in said if case.says in line), None)
    assert message, said
    remedies = list(offers(message[message.index(case.says) :], case))
    assert remedies, message
    for remedy in remedies:
        series, said = outcome(path, case.options | remedy, caplog)
        assert series is not None, (remedy, said)
        assert np.isfinite(series.values).any(), remedy
        assert first is None or message not in said, remedy


@pytest.mark.parametrize(
    ("option", "header", "rows"),
    [
        ("locations", "id,lat,lon", [("a", *HERE[0]), ("b", *HERE[1])]),
        ("edges", "from,to", [("a", "b")]),
        ("holidays", "date,name", [("2024-05-14", "Fair"), ("2024-05-15", "Feast")]),
    ],
)
def test_a_file_of_another_kind_is_sent_to_its_option(table, option, header, rows):
    with pytest.raises(StjaxError, match=f"with --{option}"):
        read(side := table(header, rows, "side.csv"))
    series = read(table("time,a,b", COUNTS), **{option: side})
    assert any(
        given is not None for given in (series.places.coordinates, series.places.edges, series.holidays)
    )


def test_remedies_that_need_other_files(table, tmp_path, caplog):
    np.savez(arrays := tmp_path / "two.npz", north=np.ones((4, 12, 9)), south=np.ones((4, 2)))
    timed = {"start": "2024-05-13", "interval": "1h"}
    trips = table("time,origin,destination", [(t, "a", "b") for t in EVENTS], "trips.csv")
    sites = table("id,lat,lon", [("a", *HERE[0]), ("b", *HERE[9])], "sites.csv")
    local = read(table("time,a,b", COUNTS))
    unix = table("time,a,b", [(1715558400 + 3600 * k, 1, 2) for k in range(3)], "unix.csv")
    for source, options, offer, remedy in (
        (arrays, timed, "--key NAME", {"key": "south"}),
        (arrays, timed | {"key": "north"}, "--grid 12x9", {"grid": "12x9"}),
        (trips, {"grid": "2x2"}, "--locations FILE", {"locations": sites}),
        (unix, {"like": local}, "--timezone", {"timezone": "Europe/Paris"}),
    ):
        assert offer in outcome(source, options, caplog)[1][0]
        assert np.nansum(read(source, **options, **remedy).values) > 0
