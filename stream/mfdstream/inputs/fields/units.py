"""The units of speeds and travel times, in a title or in the value itself."""

import re
import unicodedata
from datetime import time, timedelta
from typing import NamedTuple

from mfdstream.inputs.fields.numbers import LONGEST_NUMBER, to_number


class Unit(NamedTuple):
    """`size` is in metres a second, or in seconds."""

    measure: str
    size: float


_UNITS = {
    "km/h|kmh|kph|kmph|km/hr|公里/小时|千米/小时": Unit("speed", 1 / 3.6),
    "mph|mi/h": Unit("speed", 0.44704),
    "m/s|mps|米/秒": Unit("speed", 1.0),
    "hours?|hrs?|h|小时": Unit("travel_time", 3600.0),
    "minutes?|mins?|分钟": Unit("travel_time", 60.0),
    "ms|毫秒": Unit("travel_time", 0.001),
    "seconds?|secs?|s|秒": Unit("travel_time", 1.0),
}
UNIT_NAMES = "|".join(_UNITS)
_TERM = re.compile(r"(\d+(?:[.,]\d+)?) ?([^\d\s.,]+)\.?,? ?")
_STOPWATCH = re.compile(r"(?:(\d+):)?(\d+):([0-5]\d(?:\.\d+)?)")


def unit_ending(text: str) -> Unit | None:
    endings = ((re.search(rf"[\s_(\[](?:{names})[)\]]?$", text), u) for names, u in _UNITS.items())
    return next((unit for found, unit in endings if found), None)


def measure_in(title: str) -> str | None:
    """Say whether a title is that of a speed or of a travel time, if it shows."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title[:LONGEST_NUMBER]).lower()
    if unit := unit_ending(text):
        return unit.measure
    if re.search("speed|limit|速", text):
        return "speed"
    return "travel_time" if re.search("time|duration|时间", text) else None


def amount_in(value: object) -> tuple[float, Unit] | None:
    """Read `300s`, `1 h 5 min`, `PT5M`, `00:05:00` or `50 km/h`. A duration comes in seconds."""
    seconds = Unit("travel_time", 1.0)
    if isinstance(value, timedelta):
        return value.total_seconds(), seconds
    text = value.isoformat() if isinstance(value, time) else value
    if not isinstance(text, str) or len(text) > LONGEST_NUMBER:
        return None
    text = unicodedata.normalize("NFKC", text).strip().lower()
    if watch := _STOPWATCH.fullmatch(text):
        return 3600 * int(watch[1] or 0) + 60 * int(watch[2]) + float(watch[3]), seconds
    terms = _TERM.findall(text := re.sub("^p(?:0d)?t|^0 days? ", "", text))
    if not terms or _TERM.sub("", text):
        return amount_in(text) if _STOPWATCH.fullmatch(text) else None
    total = 0.0
    for number, name in terms:
        unit = unit_ending(" min" if name in ("m", "分") else f" {name}")
        if unit and unit.measure == "speed" and len(terms) == 1:
            return to_number(number), unit
        if not unit or unit.measure == "speed":
            return None
        total += to_number(number) * unit.size
    return total, seconds
