"""The metrics, for Prometheus. Every label's values come from the config or from a fixed list."""

from collections import Counter
from collections.abc import Iterator, Mapping

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from mfdstream.web.recent import Entry
from mfdstream.web.site_view import SiteView
from mfdstream.worker.health.status import SiteStatus
from mfdvd.output.flags import FLAG_WORDS
from mfdvd.output.states import STATE_FROM, UNKNOWN
from mfdvd.sensors.faults import FAULTS
from mfdvd.timebase import SECOND_MS

PREFIX = "mfdstream_"
# These are fields of the newest message.
_FIGURES = {
    "saturation": "Vehicles on the road over the critical number",
    "saturation_low": "The low end of the saturation's 90% interval",
    "saturation_high": "The high end of the saturation's 90% interval",
    "saturation_now": "The saturation at the window's end",
    "usual": "The usual saturation at this time on this kind of day",
    "ratio": "Volume over the critical volume",
    "ratio_low": "The low end of the ratio's 90% interval",
    "ratio_high": "The high end of the ratio's 90% interval",
    "volume": "Distinct plates in the window",
    "volume_adjusted": "Volume, corrected for the cameras' faults",
    "critical_volume": "The model's critical volume",
    "delay": "The mean congestion index",
    "segments": "Segments that the delay rests on",
    "coverage": "The share of usual reads that working cameras account for",
    "journey_delay": "Travel time over free-flow time, from plates read at two cameras",
    "read_rate": "The share of vehicles that working cameras read, over its usual value",
    "inflow": "Vehicles an hour through the region's gates",
    "inflow_limit": "The most vehicles an hour to let in through them",
}
METRICS = _FIGURES | {
    "time_to_critical_seconds": "Until the saturation is expected to reach 1, if within the hour",
    "forecast_saturation": "The saturation that is expected this many minutes ahead",
    "state": "1 for the state that can be trusted, or else for unknown",
    "flag": "1 for each flag of the newest message",
    "stale": "1 if there is no message, or the newest is too old to act on",
    "leading_window": "1 for the window length that the region's alerts follow",
    "window_end_timestamp_seconds": "When the newest window ended",
    "silent_cameras": "Cameras of the model that have been silent for too long",
    "faulty_cameras": "Cameras of the model that have this fault",
    "model_age_seconds": "Since the model's last day of history, or else since it came into use",
    "watermark_age_seconds": "Since the end of the last step that is closed to input",
    "newest_read_age_seconds": "Since the time of the newest read",
    "consumer_lag_records": "Records in Kafka that no worker has stored yet",
    "accepted_records_total": "Reads and congestion samples that were stored",
    "late_records_total": "Reads and congestion samples that came after the grace period",
    "rejected_records_total": "Input that was refused",
    "dropped_records_total": "Unread plates and other events, which sound feeds send too",
    "ready": "1 if this worker is ready",
}

_Sample = tuple[str, Mapping[str, object], object]


class Metrics(Collector):
    def __init__(self, view: SiteView) -> None:
        self._view = view

    async def scrape(self, request: web.Request) -> web.Response:
        headers = {"Content-Type": CONTENT_TYPE_PLAIN_0_0_4}
        return web.Response(body=generate_latest(self), headers=headers)

    def collect(self) -> list[Metric]:
        families = {
            name: Metric(
                PREFIX + name.removesuffix("_total"),
                meaning,
                "counter" if name.endswith("_total") else "gauge",
            )
            for name, meaning in METRICS.items()
        }
        for name, labels, value in self._samples():
            # A null has no sample, so that it is never drawn as 0.
            if isinstance(value, int | float):
                texts = {label: str(given) for label, given in labels.items()}
                families[name].add_sample(PREFIX + name, texts, float(value))
        return list(families.values())

    def _samples(self) -> Iterator[_Sample]:
        view, recent = self._view, self._view.recent
        yield "ready", {}, view.ready
        # A worker that is cut off would contradict the others.
        if recent.current:
            yield from self._traffic()
        if view.worker_status.site and not view.worker_status.trouble:
            yield from self._pipeline(view.worker_status.site)

    def _traffic(self) -> Iterator[_Sample]:
        view, every = self._view, self._view.recent.series
        latest = {entry.series: entry for entry in view.recent.latest(every)}
        leading = {region: view.leading_minutes(region) for region in dict(every)}
        for series in every:
            labels, entry = series._asdict(), latest.get(series)
            yield "leading_window", labels, series.window_minutes == leading[series.region]
            stale = entry is None or view.is_stale(entry.end_ms)
            yield "stale", labels, stale
            if entry:
                yield from _of_message(entry, stale=stale)

    def _pipeline(self, site: SiteStatus) -> Iterator[_Sample]:
        view, counts = self._view, site.counts
        for partition, lag in site.lag.items():
            yield "consumer_lag_records", partition._asdict(), lag
        for name, time_ms in (("watermark", site.sealed_ms), ("newest_read", site.newest_read_ms)):
            if time_ms:
                yield f"{name}_age_seconds", {}, max(view.clock() - time_ms, 0) / SECOND_MS
        for region, model in site.notices.models.items():
            yield "model_age_seconds", {"region": region}, view.model_age_ms(model) / SECOND_MS
        for region, cameras in site.notices.silent.items():
            yield "silent_cameras", {"region": region}, len(cameras)
        for region, faults in site.notices.faults.items():
            found = Counter(fault for fault, _ in faults.values())
            for fault in FAULTS:
                yield "faulty_cameras", {"region": region, "fault": fault}, found[fault]
        for kind, late in (("reads", "late"), ("samples", "late_samples")):
            yield "accepted_records_total", {"kind": kind}, counts.get(kind, 0)
            yield "late_records_total", {"kind": kind}, counts.get(late, 0)
        for key, count in counts.items():
            fate, _, reason = key.partition(":")
            if reason:
                name = "rejected" if fate == "refused" else "dropped"
                yield f"{name}_records_total", {"reason": reason}, count


def _of_message(entry: Entry, *, stale: bool) -> Iterator[_Sample]:
    labels, message = entry.series._asdict(), entry.message
    yield "window_end_timestamp_seconds", labels, entry.end_ms / SECOND_MS
    yield from ((name, labels, value) for name, value in message.items() if name in _FIGURES)
    if (minutes := message["minutes_to_critical"]) is not None:
        yield "time_to_critical_seconds", labels, 60 * minutes
    for ahead, told in (message["forecast"] or {}).items():
        yield "forecast_saturation", labels | {"minutes_ahead": ahead}, told["saturation"]
    trusted = UNKNOWN if stale else message["state"]
    for state in (*STATE_FROM, UNKNOWN):
        yield "state", labels | {"state": state}, state == trusted
    for flag in FLAG_WORDS:
        yield "flag", labels | {"flag": flag}, flag in message["flags"]
