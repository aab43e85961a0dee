"""The output messages over HTTP: the newest, the last day's, and each new one."""

import asyncio
import codecs
import csv
import io
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import datetime, tzinfo
from itertools import product
from operator import itemgetter
from typing import Any

import orjson
from aiohttp import web

from mfdstream.web.access import RefusedError
from mfdstream.web.recent import Entry, Series
from mfdstream.web.site_view import SiteView
from mfdvd.forecast.fields import PUBLISHED_MINUTES, Forecast, error_of
from mfdvd.labels import some
from mfdvd.output.message import Message
from mfdvd.sensors.faults import CameraFault
from mfdvd.timebase import MINUTE_MS, from_rfc3339, rfc3339

_MOST_STREAMS = 500
_KEEP_ALIVE_SECONDS = 15
_RECONNECT_MS = 2000
_ROADS_LISTED = 10

# The fields in the order of the message, and then the forecast, with a column for each number.
_CSV_FIELDS = [field for field in Message.__annotations__ if field not in ("forecast", "gates")]
_FORECASTS = list(product(map(str, PUBLISHED_MINUTES), Forecast.__annotations__))
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "\uff1d", "\uff0b", "\uff0d", "\uff20")


class Api:
    def __init__(self, view: SiteView) -> None:
        self._view, self._recent = view, view.recent
        self._streams = 0
        self._closing = False
        self.routes = [
            web.get("/api/latest", self._latest),
            web.get("/api/history", self._history),
            web.get("/api/history.csv", self._history_as_csv),
            web.get("/api/events", self._events, allow_head=False),
            web.get("/api/status", self._status),
            web.get("/api/roads", self._roads),
            web.get("/api/positions", self._positions),
            web.get("/api/forecast-error", self._forecast_error),
        ]

    async def close(self, app: web.Application) -> None:
        self._closing = True
        self._recent.wake()

    async def _latest(self, request: web.Request) -> web.Response:
        return _array(self._recent.latest(self._wanted(request)))

    async def _history(self, request: web.Request) -> web.Response:
        return self._as_history(request, _array(self._past(request)))

    async def _history_as_csv(self, request: web.Request) -> web.Response:
        # In a thread, so that a day of many regions does not hold up the worker.
        messages = (entry.message for entry in self._past(request))
        body = await asyncio.to_thread(_as_csv, messages, self._view.settings.zone)
        response = web.Response(body=body, content_type="text/csv", charset="utf-8")
        response.headers["Content-Disposition"] = 'attachment; filename="mfd-ratios.csv"'
        return self._as_history(request, response)

    def _as_history(self, request: web.Request, response: web.Response) -> web.Response:
        """A range may begin before what is held, and the body has no place to say so."""
        if (oldest_ms := self._recent.oldest_ms(self._named(request))) is not None:
            response.headers["Oldest-Window-End"] = rfc3339(oldest_ms)
        return _compressed(response)

    async def _events(self, request: web.Request) -> web.StreamResponse:
        """Begin with the newest messages, or after a break with the step that was last seen."""
        wanted, resumed = self._named(request), request.headers.get("Last-Event-ID")
        next_ms = dict.fromkeys(wanted, _time("Last-Event-ID", resumed) if resumed else -math.inf)
        # A browser never comes back after an error, but does after a stream that ends.
        if self._streams >= _MOST_STREAMS:
            if "text/event-stream" in request.headers.get("Accept", ""):
                return web.Response(text="retry: 30000\n\n", content_type="text/event-stream")
            raise RefusedError(503, f"this worker has {_MOST_STREAMS} streams open already")
        headers = {"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        response = web.StreamResponse(headers=headers)
        self._streams += 1
        try:
            with suppress(ConnectionError):
                await response.prepare(request)
                await response.write(b"retry: %d\n\n" % _RECONNECT_MS)
                while not (self._recent.loaded or self._closing):
                    await self._wait(response, self._recent.changed)
                if not resumed:
                    next_ms |= {entry.series: entry.end_ms for entry in self._recent.latest(wanted)}
                await self._stream(response, next_ms)
        finally:
            self._streams -= 1
        return response

    async def _stream(self, response: web.StreamResponse, next_ms: dict[Series, float]) -> None:
        """A slow reader has no queue of its own. It only falls behind in the shared history."""
        while not self._closing:
            changed = self._recent.changed
            if entries := self._since(next_ms, math.inf):
                next_ms |= {entry.series: entry.end_ms + 1 for entry in entries}
                await response.write(b"".join(map(_event, entries)))
            await self._wait(response, changed)

    async def _wait(self, response: web.StreamResponse, changed: asyncio.Event) -> None:
        try:
            await asyncio.wait_for(changed.wait(), _KEEP_ALIVE_SECONDS)
        except TimeoutError:
            await response.write(b": still here\n\n")

    async def _status(self, request: web.Request) -> web.Response:
        view, notices = self._view, self._view.notices
        wanted, regions = self._wanted(request), []
        for name in dict.fromkeys(series.region for series in wanted):
            model, silent = notices.models.get(name), notices.silent.get(name)
            faults = notices.faults.get(name)
            latest = self._recent.latest(series for series in wanted if series.region == name)
            regions.append(
                {
                    "region": name,
                    "window_end": rfc3339(min(latest).end_ms) if latest else None,
                    "leading_window_minutes": view.leading_minutes(name),
                    "states": {str(e.series.window_minutes): _trusted(e) for e in latest},
                    "model": model
                    and {key: model[key] for key in ("version", "last_day", "windows")},
                    "silent_cameras": None if silent is None else _silent(silent),
                    "camera_faults": None if faults is None else _faults(faults),
                }
            )
        status = {
            "now": rfc3339(view.clock()),
            "stale_after_seconds": view.settings.stale_after_seconds,
            "step_seconds": view.settings.step,
            "timezone": view.settings.zone.key,
            "window_minutes": view.settings.layout.window_minutes,
            "simulated": view.simulated,
            "roads_window_end": notices.roads_end,
            "regions": regions,
        }
        return _json(status)

    async def _roads(self, request: web.Request) -> web.Response:
        names, site = (
            {series.region for series in self._named(request)},
            self._view.worker_status.site,
        )
        if site is None:
            raise RefusedError(503, "this worker has not heard from Redis yet")
        limit = _limit(request.query.get("limit", str(_ROADS_LISTED)))
        return _json(
            [
                own
                | {"corridors": own["corridors"][:limit], "segments": own["segments"][:limit]}
                | {"stale": self._view.is_stale(from_rfc3339(own["window_end"]))}
                for own in site.roads
                if own["region"] in names
            ]
        )

    async def _positions(self, request: web.Request) -> web.Response:
        positions, asked = self._view.positions, {series.region for series in self._named(request)}
        regions = {
            region.name: {
                "cameras": _placed(region.cameras, positions.cameras),
                "segments": _placed(region.segments, positions.segments),
            }
            for region in self._view.settings.layout.regions
            if region.name in asked
        }
        return _json(vars(positions) | {"regions": regions})

    async def _forecast_error(self, request: web.Request) -> web.Response:
        return _json(await asyncio.to_thread(_forecast_errors, self._past(request)))

    def _wanted(self, request: web.Request) -> list[Series]:
        """Raises `RefusedError`."""
        if not self._recent.loaded:
            raise RefusedError(503, "this worker has not read the output topic yet")
        return self._named(request)

    def _named(self, request: web.Request) -> list[Series]:
        wanted = every = self._recent.series
        for parameter, place in (("region", 0), ("window", 1)):
            known = list(dict.fromkeys(str(series[place]) for series in every))
            asked = request.query.getall(parameter, known)
            if unknown := [name for name in asked if name not in known]:
                raise RefusedError(
                    404, f"there is no {parameter} {some(unknown)}; there is {some(known)}"
                )
            wanted = [series for series in wanted if str(series[place]) in asked]
        return wanted

    def _past(self, request: web.Request) -> list[Entry]:
        first_ms, last_ms = (
            _time(name, request.query[name]) if name in request.query else default
            for name, default in (("from", -math.inf), ("to", math.inf))
        )
        wanted = self._wanted(request)
        if (oldest_ms := self._recent.oldest_ms(wanted)) is not None and last_ms < oldest_ms:
            oldest, topic = rfc3339(oldest_ms), self._view.settings.topics.ratios
            raise RefusedError(
                410,
                f"that range is older than the history, which holds a day at most and begins at "
                f"{oldest}; for earlier messages, read the topic {topic}",
                oldest_window_end=oldest,
            )
        return self._since(dict.fromkeys(wanted, first_ms), last_ms)

    def _since(self, first_ms: Mapping[Series, float], last_ms: float) -> list[Entry]:
        spans = (self._recent.between(series, first, last_ms) for series, first in first_ms.items())
        return sorted(entry for span in spans for entry in span)


def _time(name: str, text: str) -> float:
    try:
        # In a URL, the plus of an offset arrives as a space.
        return from_rfc3339(text[:11] + text[11:].replace(" ", "+"))
    except (ValueError, OverflowError):
        raise RefusedError(
            400, f"{name} must be a time with a zone, such as 2026-03-12T08:00:00Z"
        ) from None


def _placed(names: frozenset[str] | None, places: Mapping[str, object]) -> list[str] | None:
    return None if names is None else sorted(names.intersection(places))


def _limit(text: str) -> int | None:
    if text == "all":
        return None
    if not (text.isascii() and text.isdigit() and len(text) < 10):
        raise RefusedError(400, "limit must be a whole number, or all")
    return int(text)


def _json(document: object) -> web.Response:
    return _compressed(web.Response(body=orjson.dumps(document), content_type="application/json"))


def _trusted(entry: Entry) -> dict[str, str]:
    return {"window_end": rfc3339(entry.end_ms), "state": entry.message["state"]}


def _silent(last_seen_ms: Mapping[str, int]) -> list[dict[str, str | None]]:
    return [
        {"camera": camera, "last_heard": rfc3339(time_ms) if time_ms else None}
        for camera, time_ms in sorted(last_seen_ms.items())
    ]


def _faults(faults: Mapping[str, CameraFault]) -> list[dict[str, object]]:
    return [
        {"camera": camera, "fault": f.fault, "description": f.words, "affected": _affected(f)}
        for camera, f in sorted(faults.items())
    ]


def _affected(found: CameraFault) -> float:
    """The share of reads that it spoils. A weak camera's own share is what it still reads."""
    shares = {"weak": round(1 - found.share, 2), "late": found.share, "false_reads": found.share}
    return shares.get(found.fault, 1.0)


def _event(entry: Entry) -> bytes:
    return b"id: %b\ndata: %b\n\n" % (rfc3339(entry.end_ms).encode(), entry.text)


def _array(entries: Iterable[Entry]) -> web.Response:
    body = b"[%b]" % b",".join(entry.text for entry in entries)
    return web.Response(body=body, content_type="application/json")


def _compressed(response: web.Response) -> web.Response:
    response.enable_compression()
    return response


def _forecast_errors(entries: Iterable[Entry]) -> list[dict[str, object]]:
    """How far the forecasts were from what came, by region, window length and minutes ahead."""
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


def _as_csv(messages: Iterable[Message], zone: tzinfo) -> bytes:
    """A spreadsheet opens it without running any of it."""
    writer = csv.writer(table := io.StringIO())
    ahead_titles = (f"forecast_{ahead}_{part}" for ahead, part in _FORECASTS)
    writer.writerow([*_CSV_FIELDS, *ahead_titles, "window_end_local"])
    for message in messages:
        told: Any = message["forecast"]
        forecasts = (told and told[ahead][part] for ahead, part in _FORECASTS)
        # With no offset, since a spreadsheet takes a time that has one for text.
        local = (
            f"{datetime.fromisoformat(message['window_end']).astimezone(zone):%Y-%m-%d %H:%M:%S}"
        )
        writer.writerow(map(_cell, [*itemgetter(*_CSV_FIELDS)(message), *forecasts, local]))
    text = table.getvalue()
    # Excel reads UTF-8 only after this mark, and some other programs stumble over it.
    return codecs.BOM_UTF8 * (not text.isascii()) + text.encode()


def _cell(value: object) -> object:
    if isinstance(value, list):
        value = " ".join(map(str, value))
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{value}" if is_formula else value
