"""Columns are recognised by name and content, in tables of many makers."""

import numpy as np
import pytest

from stjax.errors import StjaxError
from stjax.io.read import read

A, B = "2021-03-14 08:10:00", "2021-03-14 09:20:00"
HERE, THERE = "48.8566,2.3522", "48.8738,2.2950"


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "Rental Id,Duration,Bike Id,End Date,EndStation Id,EndStation Name,Start Date,StartStation Id",
            "1,4200,9,{b},20,Y,{a},10",
        ),
        (
            "trip_id,start_time,end_time,bikeid,from_station_id,from_station_name,to_station_id",
            "1,{a},{b},9,10,X,20",
        ),
        (
            "Departure,Return,Departure station id,Return station id,Covered distance (m)",
            "{a},{b},10,20,2043",
        ),
        (
            "start_date,start_station_code,end_date,end_station_code,duration_sec,is_member",
            "{a},10,{b},20,4200,1",
        ),
        (
            "Checkout Kiosk ID,Return Kiosk ID,Checkout Date,Checkout Time,Trip Duration Minutes",
            "10,20,2021-03-14,08:10,70",
        ),
        (
            "Ciclo_Estacion_Retiro,Fecha_Retiro,Hora_Retiro,Ciclo_Estacion_Arribo,Fecha_Arribo,Hora_Arribo",
            "10,2021-03-14,8:10:00,20,2021-03-14,9:20:00",
        ),
        (
            "Trip Start Timestamp,Trip End Timestamp,Pickup Community Area,Dropoff Community Area,Fare",
            "{a},{b},10,20,7.5",
        ),
        ("date,start_time,end_time,origin,destination", "2021-03-14,08:10,09:20,10,20"),
        ("PICKUP_DATETIME,DROPOFF_DATETIME,PULOCATIONID,DOLOCATIONID", "{a},{b},10,20"),
        ("starttime,stoptime,startstationid,endstationid", "{a},{b},10,20"),
        ("time,from_stop,to_stop,duration", "{a},10,20,01:10:00"),
        ("开始时间,结束时间,起点站,终点站", "{a},{b},10,20"),
    ],
)
def test_trips_between_stations(write, header, row):
    later = row.replace("{a}", B).replace("08:10", "09:20").replace("8:10", "9:20")
    series = read(write("\n".join([header, row, later]).format(a=A, b=B)), interval="1h")
    assert (series.recipe.kind, series.places.ids) == ("trips", ("10", "20"))
    assert series.values[0].tolist() == [[1, 0], [0, 0]]
    assert series.values[1, 1, 1] >= 1


@pytest.mark.parametrize(
    "table",
    [
        f"started_at,ended_at,start_lat,start_lng,end_lat,end_lng\n{A},{A},{HERE},{THERE}",
        f"STARTTIME,ENDTIME,STARTLAT,STARTLON,ENDLAT,ENDLON\n{A},{A},{HERE},{THERE}",
        f"t0,t1,lat0,lon0,lat1,lon1\n{A},{A},{HERE},{THERE}",
        f"time,o_lat,o_lon,d_lat,d_lon\n{A},{HERE},{THERE}",
        f'start,end,start_location,end_location\n{A},{A},"({HERE})","({THERE})"',
        f"start,end,pickup,dropoff\n{A},{A},POINT (2.3522 48.8566),POINT (2.2950 48.8738)",
        f"{A},{A},{HERE},{THERE}",
    ],
)
def test_trips_between_coordinates(write, table):
    series = read(write(table), bounds="48.8,2.25,48.9,2.4", grid="1x2")
    assert series.values.tolist() == [[[0, 1], [1, 0]]]


def test_rows_may_stand_for_several_trips(write, said):
    series = read(write(f"time,origin,destination,trips\n{A},a,b,5\n{A},b,b,2\n"))
    assert series.values.tolist() == [[[5, 0], [2, 7]]]
    assert series.flows.count.tolist() == [5, 2]
    assert "no time of arrival" in said()


def test_starts_alone(write, said):
    rows = [f"{A},{(HERE, THERE, '48.81,2.3')[row % 3]}" for row in range(30)]
    path = write(
        "\n".join(["Date/Time,Lat,Lon", *(row.replace("10:00", f"10:{s:02}") for s, row in enumerate(rows))])
    )
    read(path)
    assert "too fast to be one vehicle" in said()
    series = read(path, columns="start_lat=Lat,start_lon=Lon")
    assert (series.channels, series.values.sum()) == (("start",), 30)


@pytest.mark.parametrize(
    ("table", "ids", "channels"),
    [
        ("time,Queen Street,Station 2,x,y\n{a},1,2,3,4\n{b},5,6,7,8", "Queen Street|Station 2|x|y", "value"),
        ("time,007,8\n{a},1,2\n{b},3,4", "007|8", "value"),
        ("time,entry,exit\n{a},1,2\n{b},3,4", "entry|exit", "value"),
        ("time,from north,to south\n{a},1,2\n{b},3,4", "from north|to south", "value"),
        (",time,year,a,b,note\n0,{a},2021,1,2,ok\n1,{b},2021,3,4,ok", "a|b", "value"),
        ("{a},1,2\n{b},3,4", "0|1", "value"),
        ("time,sensor,flow,speed\n{a},007,1,2\n{a},8,1,2\n{b},007,3,4", "007|8", "flow|speed"),
        (
            "DateTime,Junction,Vehicles,ID\n{a},1,15,1001\n{b},1,13,1002\n{a},2,7,1003\n{b},2,9,1004",
            "1|2",
            "Vehicles",
        ),
        (
            "ID,Date_Time,Sensor_ID,Sensor_Name,Hourly_Counts\n1,{a},4,P,9\n2,{a},5,Q,8\n3,{b},4,P,7\n4,{b},5,Q,6",
            "4|5",
            "Hourly_Counts",
        ),
        ("wann,wo,n\n{a},p,1\n{a},q,2\n{b},p,3\n{b},q,4", "p|q", "n"),
        ("when,k,n\n{a},31,1\n{a},32,2\n{b},31,3\n{b},32,4", "31|32", "n"),
        ("start,end,site,count\n{a},{b},p,1\n{b},{b},p,2", "p", "count"),
        ("time,link_id,from_node,to_node,speed\n{a},1,5,6,30\n{b},1,5,6,40", "1", "speed"),
        ("time,id,lat,lon,n\n{a},p,{here},1\n{b},p,{here},2\n{a},q,{there},3", "p|q", "n"),
        ("time,lat,lon,count\n{a},{here},1\n{b},{here},2", "48.8566 2.3522", "count"),
        ("time,site,variable,value\n{a},p,in,1\n{a},p,out,2\n{b},p,in,3", "p", "in|out"),
        ("sensor,{a},{b}\np,1,2\nq,3,4", "p|q", "value"),
        ("site,date,08:00,09:00,10:00\np,2021-03-14,1,2,3\nq,2021-03-14,4,5,6", "p|q", "value"),
    ],
)
def test_readings(write, table, ids, channels):
    series = read(write(table.format(a="2021-03-14 08:00", b="2021-03-14 09:00", here=HERE, there=THERE)))
    assert series.recipe.kind == "readings"
    assert ("|".join(series.places.ids), "|".join(series.channels)) == (ids, channels)
    assert series.clock.iso([0, 1]) == ["2021-03-14T08:00:00", "2021-03-14T09:00:00"]


@pytest.mark.parametrize("name", ["vehicle_id", "id", "taxi", "DeviceID"])
def test_moving_ids_are_trajectories_even_with_a_speed(write, name):
    path = write(
        f"{name},time,lat,lon,speed\n1,{A},{HERE},30\n2,{A},{HERE},9\n1,2021-03-14 08:20,{THERE},35\n"
    )
    assert read(path, bounds="48.8,2.25,48.9,2.4", grid="1x2").values.tolist() == [[[1, 0], [0, 1]]]


def test_columns_override_by_name_or_position(write):
    path = write(f"a,b,c,d\n1,{A},5,7\n1,{B},6,8\n")
    for columns in ("place=A,value=4", {"place": 1, "value": ["d"], "time": "b"}):
        series = read(path, columns=columns, interval="1h")
        assert (series.places.ids, series.channels, series.values.ravel().tolist()) == (
            ("1",),
            ("d",),
            [7, 8],
        )


def test_a_column_that_tells_rows_apart_is_part_of_the_place(write, said):
    rows = [f"{time},p,{way},{n}" for n, (time, way) in enumerate([(A, "N"), (A, "S"), (B, "N"), (B, "S")])]
    path = write("\n".join(["time,site,direction,n", *rows]))
    assert read(path, interval="1h").places.ids == ("p N", "p S")
    assert read(path, interval="1h", columns="place=site", aggregate="sum").values.ravel().tolist() == [1, 5]
    assert "They differ in direction. To keep them apart, give --columns place=site+direction" in said()
    assert read(path, interval="1h", columns="channel=direction").channels == ("N", "S")


def test_readings_of_a_link_in_one_interval_are_averaged(write, said):
    """ST-3DNet's average condition of a link: repeats count once, and times may be off the clock."""
    rows = [
        "08:00,L1,1",
        "08:02,L1,2",
        "08:02,L1,2",
        "08:05:59,L1,6",
        "08:06,L1,4",
        "08:03,L2,3",
        "08:04,L2,NA",
    ]
    path = write("time,link,condition\n" + "".join(f"2021-03-14 {row}\n" for row in rows))
    np.testing.assert_array_equal(read(path, interval="6min").values[:, :, 0], [[3, 3], [4, np.nan]])
    assert "Averaged" in said()
    assert "Dropped 1 row identical to another" in said()
    np.testing.assert_array_equal(
        read(path, interval="6min", aggregate="sum").values[:, :, 0], [[9, 3], [4, np.nan]]
    )
    assert "Summed" in said()


def test_equal_counts_in_two_lanes_are_not_repeats(write):
    path = write(f"time,site,lane,n\n{A},p,left,5\n{A},p,right,5\n")
    assert read(path, interval="1h", aggregate="sum", columns="place=site").values.item() == 10


def test_zero_is_a_value_unless_declared_missing(write):
    path = write(f"time,a\n{A},0\n{B},3\n")
    assert read(path).values.ravel().tolist() == [0, 3]
    np.testing.assert_array_equal(read(path, missing=0).values.ravel(), [np.nan, 3])


def test_projected_coordinates(write):
    path = write("time,start_x,start_y,end_x,end_y\n" + f"{A},261845.7,6250564.3,255478.2,6253475.0\n" * 2)
    with pytest.raises(StjaxError, match=r"metres.*--crs"):
        read(path)
    series = read(path, crs="EPSG:3857", bounds="48.8,2.25,48.9,2.4", grid="1x2")
    assert series.values.tolist() == [[[0, 2], [2, 0]]]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (f"1,{A},{HERE}\n1,{B},{THERE}", {}, "either could be the latitude.*--columns lat=3,lon=4"),
        ("id,time,lat,lon\n" + f"1,{A},116.51,39.92\n" * 2, {}, "swapped"),
        ("a,b\n1,2\n3,4", {}, "--start .* --interval"),
        ("a,b\n1,2\n3,4", {"start": "2021-03-01"}, "Give --interval"),
        ("from,to,cost\n1,2,3.5", {}, "--edges"),
        (f"id,lat,lon\n1,{HERE}", {}, "--locations"),
        (f"time,a\n{A},1", {"columns": "time=when"}, "when.*Its columns are: time, a"),
        (f"time,a\n{A},1", {"columns": "tiem=1"}, "Did you mean time"),
        (f"time,a\n{A},1", {"columns": "time=a"}, "no numbers"),
        (f"time,a,b\n{A},1,2", {"columns": "time=a"}, "row 2: a is '1'"),
        (f"time,a,a\n{A},1,2", {}, "both named 'a'"),
        (f"time,a\n{A},1\n{B},1", {"grid": "4x4"}, "readings of fixed places"),
        ("time,a\n2021-03-01,1\n2021-03-11,1", {}, "10 days apart"),
        *[
            (f"time,a\n{A},1", {option: value}, f"(?i){message}")
            for option, value, message in [
                ("grid", "0x4", "--grid 16x8"),
                ("bounds", "41,-74,40,-73", "south below north"),
                ("cell", "big", "--cell 500m"),
                ("interval", "7min", "divide a day"),
                ("timezone", "Paris", "IANA"),
                ("encoding", "klingon", "--encoding"),
                ("aggregate", "max", "mean, sum"),
            ]
        ],
    ],
)
def test_errors_name_the_cause_and_the_remedy(write, table, options, message):
    with pytest.raises(StjaxError, match=message):
        read(write(table), **options)


def test_files_of_different_kinds_are_refused(write):
    files = [write(f"time,a\n{A},1", "a.csv"), write(f"time,origin,destination\n{A},p,q", "b.csv")]
    with pytest.raises(StjaxError, match=r"a\.csv holds readings.*b\.csv holds trips"):
        read(files)


RIDES = [
    (
        f"R{k}x",
        f"{A[:14]}{k:02}:{k + 7:02}",
        f"{B[:14]}{k * k % 60:02}:11",
        700 + k % 11,
        k % 2,
        "PQR"[k % 3],
        "QRP"[k % 3],
    )
    for k in range(30)
]


@pytest.mark.parametrize(
    ("names", "options", "expected"),
    [
        ("ride_id,bike_id,vendor_id", {}, ["ride_id"]),
        ("note,bike_id,vendor_id", {}, ["bike_id"]),
        ("note,user_id,route_id", {}, None),
        ("note,user_id,route_id", {"columns": "id=note"}, ["note"]),
        ("ride_id,zq,zv", {"columns": "ignore=ride_id"}, None),
    ],
)
def test_a_trips_id_is_its_own_or_else_its_vehicles(table, names, options, expected):
    own, others = names.split(",", 1)
    series = read(table(f"{own},started_at,ended_at,{others},origin,destination", RIDES * 2), **options)
    assert series.recipe.layouts[0]["columns"].get("id") == expected
    newer = table("started_at,ended_at,origin,destination", [(A, A, "P", "Q")])
    assert read(newer, like=series).values.sum() == 2


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("ids", [{"P": "Młyn", "Q": "Kino", "R": "Ogród"}, {"P": 101, "Q": 102, "R": 103}])
def test_trips_are_known_by_their_structure_in_any_language(table, order, ids):
    header = ["Czas wypożyczenia", "Czas oddania", "Stacja oddania", "Stacja wypożyczenia"]
    rows = [(ride[1], ride[2], ids[ride[6]], ids[ride[5]])[::order] for ride in RIDES]
    series = read(table(",".join(header[::order]), rows), interval="1h")
    roles = series.recipe.layouts[0]["columns"]
    assert [*roles["start_time"], *roles["end_time"], *roles["end_place"], *roles["start_place"]] == header
    assert series.values[0].tolist() == [[10, 0]] * 3


def test_starts_with_no_destination_are_counted(table):
    series = read(
        table("Booking id,Request time,Pickup zone", [(k, r[1], r[5]) for k, r in enumerate(RIDES)])
    )
    assert (series.channels, series.values.ravel().tolist()) == (("start",), [10] * 3)
