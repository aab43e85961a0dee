"""How far the published forecasts were from the saturations that then came."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from mfdstream.web.recent import Entry, Series
from mfdvd.forecast.errors import error_of
from mfdvd.forecast.fields import PUBLISHED_MINUTES, Forecast
from mfdvd.output.message import Message
from mfdvd.timebase import MINUTE_MS


def live_errors(entries: Iterable[Entry]) -> list[dict[str, object]]:
    """Return one for each region and window length, with the errors by minutes ahead."""
    by_series: defaultdict[Series, list[Entry]] = defaultdict(list)
    for entry in entries:
        by_series[entry.series].append(entry)
    found = []
    for series, own in sorted(by_series.items()):
        messages = {entry.end_ms: entry.message for entry in own}
        errors = {str(ahead): error_of(_outcomes(messages, ahead)) for ahead in PUBLISHED_MINUTES}
        found.append(series._asdict() | {"errors": errors})
    return found


def _outcomes(
    messages: Mapping[int, Message], ahead: int
) -> Iterator[tuple[float, Forecast, float]]:
    """Where the model has changed meanwhile, the two are not on one scale."""
    for end_ms, message in messages.items():
        later, forecast = messages.get(end_ms + ahead * MINUTE_MS), message["forecast"]
        if later and forecast and later["model_version"] == message["model_version"]:
            level, came = message["saturation"], later["saturation"]
            if level is not None and came is not None:
                yield level, forecast[str(ahead)], came
