"""What the words in a column's name suggest that it holds, and the names of months and weekdays."""

import functools
import re
import unicodedata
from collections.abc import Collection

import polars as pl

_WORDS = """
start: start started starting begin pickup pu origin orig from source src departure depart departed checkout
    unlock rent rental board boarding entry o inicio origen retiro debut abfahrt von beginn partida origem
    起点 开始 出发 上车 起始
end: end ended ending stop stopped finish finished dropoff do destination dest to target dst arrival arrive
    arrived return returned checkin lock alight alighting exit d fin destino arribo arrivee retour ende ziel
    ankunft nach bis fim llegada 终点 结束 到达 下车
time: time timestamp datetime date day at ts dt when epoch unix utc period datum zeit zeitpunkt zeitstempel
    fecha data jour horodatage tijd dato tarih дата время 날짜 일자 일시 日付 年月日 时间 日期 時間 日時
hour: hour hr hh hours time hora heure uhrzeit stunde zeit ora uur tijd godzina saat tunti timme klokkeslett
    час 시간 시각 小时 时间 时刻
minute: minute minutes minuto min mm
lat: lat latitude latitud latitudine breite breitengrad y northing 纬度 緯度
lon: lon lng long longitude longitud longitudine lange laenge langengrad x easting 经度 経度
point: location coordinates coords coord position point geom geometry latlon latlng centroid
place: place station sensor zone location loc site counter detector link segment road street node stop kiosk
    dock area region tract loop camera junction intersection gate address cell district taz estacion estacao
    standort zahlstelle zaehlstelle compteur capteur lieu ort stazione stelle messstelle haltestelle parada
    estacao 站点 路段 传感器 检测器 地点 站
vehicle: vehicle veh taxi cab car bus truck bike scooter driver user device track trajectory traj trip plate
    vin imei mmsi person agent unit fahrzeug vehiculo vehicule 车辆 车牌
id: id ids code no nr num number key uuid ref identifier 编号
name: name nom nombre nome naam navn nazwa bezeichnung libelle label 名称
value: value count counts flow volume total traffic occupancy pedestrians cyclists bikes vehicles passengers
    entries exits reading condition anzahl wert valor valeur comptage intensidad riders ridership boardings
    journeys 流量 数量
measure: speed density mph kmh avg average mean vitesse velocidad geschwindigkeit 速度
channel: channel variable measure metric parameter quantity
duration: duration dauer duree duracion
calendar: year month day weekday dow week quarter hour minute weekend holiday dayofweek step slot interval
    season seasons workingday yr mnth doy wochentag jahr monat
"""
# Words that count only when they stand whole in a name, and that don't make a row look like a header.
# Streets are named after the elements too.
_HINTS = """
year: year yr yyyy jahr annee an ano anno jaar rok ar aar vuosi yil год 年 년 연도
month: month mnth m mm mon monat mois mes mese maand miesiac manad kuukausi ay месяц 月 월
day: day d mday dom dd tag jour dia giorno dag dzien paiva gun день 日 일
week: week wk woche kw semaine semana settimana
quarter: quarter qtr q quartal trimestre kwartaal
iso: iso calendar
slot: slot interval period periodo periode
edited: updated created modified published edited inserted loaded installation installed revised
status: status flag flags quality valid validity qc error errors imputed estimated statut etat estado qualitat
    qualite calidad 状态
weather: weather weathersit temperature temperatur temperatura atemp tmax tmin tavg humidity humidite humedad
    umidade feuchte luftfeuchte precipitation precip prcp precipitacion precipitacao niederschlag neerslag
    rainfall snowfall windspeed visibility dewpoint sonnenstunden bewoelkung wetter meteo lufttemperatur
    windgeschwindigkeit температура влажность осадки 气温 気温 温度 湿度 降水量 风速 風速 天气 天気 기온 습도
    풍속 강수량
elements: temp rain snow wind sun cloud clouds sky fog hum dew pressure gust solar regen schnee pluie vent
    neige radiation sunshine lluvia viento chuva vento pioggia
unit: c f k mm cm m in s h kmh km mph hpa pct deg degc degrees percent max min mean avg average high low total
    air all speed depth cover point direction dir amount level hours duration mj w change
"""
_LANGUAGES = "de fr es pt it nl ca fi sv da nb is et lv lt pl cs sk sl hr hu ro bg ru uk el tr id"
_WIDTHS = ("wide", "abbreviated")  # Of the names in Unicode's CLDR.
_ENGLISH = {
    "months": "january february march april may june july august september october november december",
    "days": "monday tuesday wednesday thursday friday saturday sunday",
}


def plain(text: str) -> str:
    """Without accents. Korean syllables, which this takes apart on the way, are put together again."""
    letters = (char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    return unicodedata.normalize("NFC", "".join(letters))


def _by_meaning(table: str) -> dict[str, frozenset[str]]:
    return {key: frozenset(words.split()) for key, words in re.findall(r"(\w+):(.*(?:\n .*)*)", plain(table))}


_MEANINGS = _by_meaning(_WORDS + _HINTS)
_KNOWN = frozenset().union(*_by_meaning(_WORDS).values())
_WHOLE = frozenset().union(*_MEANINGS.values())
_PARTS = [word for word in _KNOWN if len(word) > 2 or word == "id" or not word.isascii()]
_PART = "|".join(sorted(_PARTS, key=len, reverse=True))


@functools.lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """'PULocationID' is pu, location, id; 'starttime' is start, time."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", plain(name)).lower()
    spaced = re.sub(r"\b(pick|drop|check)[\W_]+(up|off|out|in)\b", r"\1\2", spaced.replace("_", " "))
    spaced = re.sub(r"\b(pu|do)(?=location)", r"\1 ", spaced)
    found: list[str] = []
    for word in re.findall(r"[^\W\d]+|\d+", spaced):
        is_compound = not word.isascii() or (len(word) < 40 and re.fullmatch(f"(?:{_PART})+", word))
        found += (re.findall(_PART, word) or [word]) if is_compound and word not in _WHOLE else [word]
    return tuple(found)


def means(name: str, meaning: str) -> bool:
    """Whether any word of the name has this meaning."""
    return not _MEANINGS[meaning].isdisjoint(words(name))


def only_means(name: str, *meanings: str) -> bool:
    """Whether every word of the name has one of these meanings."""
    parts = [word for word in words(name) if word not in ("of", "is")]
    return bool(parts) and all(any(word in _MEANINGS[meaning] for meaning in meanings) for word in parts)


def side(name: str) -> str:
    """'start_' or 'end_' for a column about one end of a trip, else ''."""
    for word in words(name):
        # A stop is the end of a trip in stop_time, and a place in stop_id and from_stop.
        if word == "stop" and not (means(name, "time") or "station" in words(name)):
            continue
        for which in ("start", "end"):
            if word in _MEANINGS[which]:
                return f"{which}_"
    return ""


def is_known(name: str) -> bool:
    return not _KNOWN.isdisjoint(words(name))


def is_row_number(name: str) -> bool:
    """The names that tools give to the index that they save with a table."""
    return bool(re.fullmatch(r"(?i)unnamed: ?\d+|index|idx|row(names?)?|#|no\.?|_*index_level_\d+_*", name))


def is_percentage(name: str) -> bool:
    return "%" in name or not {"pct", "percent", "percentage", "coverage"}.isdisjoint(words(name))


def is_weather(name: str) -> bool:
    """'Rain (mm)' and 'Air temperature' are weather; 'Snow Hill' is not."""
    rest = " ".join(word for word in words(name) if not word.isdecimal())
    is_an_element = means(name, "elements") and only_means(rest, "elements", "unit")
    return means(name, "weather") or is_an_element or bool(re.search(r"°\s*[CF]\b", name))


def is_high_or_low(name: str) -> bool:
    """'High', 'lo' and 'maxT' are the day's temperatures, in a table that has other weather."""
    return bool(re.fullmatch(r"(t )?(high|hi|low|lo)( t)?|t (max|min)|(max|min) t", " ".join(words(name))))


@functools.cache
def _names(language: str, unit: str) -> list[tuple[str, int]]:
    if language == "en":  # The others take a fifth of a second to load.
        return [(name, number) for number, name in enumerate(_ENGLISH[unit].split(), 1)]
    from babel import Locale

    forms = getattr(Locale(language), unit).values()
    names = [(plain(name.lower()), n) for form in forms for w in _WIDTHS for n, name in form[w].items()]
    return names + [("mrz", 3)] * ((language, unit) == ("de", "months"))  # As Windows writes it.


def _known(words: Collection[str], language: str, unit: str) -> dict[str, int]:
    found = {w: {n for name, n in _names(language, unit) if name.startswith(plain(w))} for w in words}
    return {word: numbers.pop() for word, numbers in found.items() if len(numbers) == 1}


def numbers_of(names: pl.Series, unit: str = "months") -> pl.Series:
    """The number of each month or day, named in lower case, whole or cut short; else null.

    The language is the one that knows most of the names, since Poland's listopad is not Croatia's.
    """
    first = names.drop_nulls().unique(maintain_order=True).head(100)
    words = [word for word in first if word.isalpha() and len(word) >= (3 if unit == "months" else 2)]
    if len(numbers := _known(words, "en", unit)) < len(words):
        tried = [numbers, *(_known(words, language, unit) for language in _LANGUAGES.split())]
        best = [known for known in tried if len(known) == max(map(len, tried))]
        numbers = {w: n for w, n in best[0].items() if unit == "days" or all(k.get(w, n) == n for k in best)}
    return names.replace_strict(list(numbers), list(numbers.values()), default=None, return_dtype=pl.Int64)
