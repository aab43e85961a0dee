"""Messages as CSV that a spreadsheet opens without running any of it."""

import codecs
import csv
import io
from collections.abc import Iterable
from datetime import datetime, tzinfo
from itertools import product
from operator import itemgetter
from typing import Any

from mfdvd.forecast.fields import PUBLISHED_MINUTES, Forecast
from mfdvd.output.message import Message

# The fields in the order of the message, and then the forecast, with a column for each number.
_FIELDS = [field for field in Message.__annotations__ if field not in ("forecast", "gates")]
_FORECASTS = list(product(map(str, PUBLISHED_MINUTES), Forecast.__annotations__))
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def as_csv(messages: Iterable[Message], zone: tzinfo) -> bytes:
    writer = csv.writer(table := io.StringIO())
    ahead_titles = (f"forecast_{ahead}_{part}" for ahead, part in _FORECASTS)
    writer.writerow([*_FIELDS, *ahead_titles, "window_end_local"])
    for message in messages:
        told: Any = message["forecast"]
        forecasts = (told and told[ahead][part] for ahead, part in _FORECASTS)
        # With no offset, since a spreadsheet takes a time that has one for text.
        local = (
            f"{datetime.fromisoformat(message['window_end']).astimezone(zone):%Y-%m-%d %H:%M:%S}"
        )
        writer.writerow(map(_cell, [*itemgetter(*_FIELDS)(message), *forecasts, local]))
    text = table.getvalue()
    # Excel reads UTF-8 only after this mark, and some other programs stumble over it.
    return codecs.BOM_UTF8 * (not text.isascii()) + text.encode()


def _cell(value: object) -> object:
    if isinstance(value, list):
        value = " ".join(map(str, value))
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{value}" if is_formula else value
