"""What a file's name says of its rows: a date or a time, and what is left beside it."""

import re
from typing import NamedTuple

_DATE = r"(20\d\d)\D?(0[1-9]|1[0-2])\D?([0-3]\d)"
_MOMENT = re.compile(
    rf"(?<!\d)(?:{_DATE}\D?(\d\d)\D?(\d\d)(?:\D?(\d\d))?(Z?)|(1\d{{9}}(?:\d{{3}})?))(?!\d)"
)
_DAY = re.compile(rf"(?<!\d){_DATE}(?!\d)")


class NameParts(NamedTuple):
    date: str | None
    time: str | None
    undated: str


def parts_of_name(name: str) -> NameParts:
    date = time = None
    if found := _MOMENT.search(name):
        year, month, day, hour, minute, second, zone, epoch = found.groups()
        date = None if epoch else f"{year}-{month}-{day}"
        time = epoch or f"{date}T{hour}:{minute}:{second or '00'}{zone}"
    elif found := _DAY.search(name):
        date = "-".join(found.groups())
    rest = f"{name[: found.start()]}{name[found.end() :]}" if found else name
    return NameParts(date, time, rest.partition(".")[0].strip(" _-"))
