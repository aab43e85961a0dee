"""The newest input, as a worker would read it, against each region's model."""

from collections import Counter
from collections.abc import AsyncIterator, Collection, Iterator, Mapping
from contextlib import suppress

import numpy as np
from aiokafka.errors import UnknownTopicOrPartitionError

from mfdstream.commands.check.findings import Finding
from mfdstream.config.kinds import CONGESTION, READS, Kind
from mfdstream.config.settings import Settings
from mfdstream.errors import ServiceError
from mfdstream.inputs.checks import ROUTINE
from mfdstream.inputs.fields.conventions import ASK_FOR_ZONE
from mfdstream.inputs.reader import Reader
from mfdstream.runtime.clock import wall_ms
from mfdstream.services.adapter.fetches import Records
from mfdstream.services.kafka import Kafka
from mfdstream.services.published import published_models
from mfdstream.services.registry import HiddenSchemaError
from mfdstream.worker.intake.framing import Framing
from mfdvd.labels import Labels, some
from mfdvd.measuring.layout import Region
from mfdvd.model import Model
from mfdvd.timebase import HOUR_MS, MINUTE_MS, Ints, rfc3339

_RECORDS, _MOST_BYTES = 500, 8 << 20


async def check_input(
    settings: Settings, kafka: Kafka, given: Mapping[str, Model]
) -> AsyncIterator[Finding]:
    """A published model goes before one that is `given`, as in a worker."""
    seen: dict[Kind, Labels] = {}
    for kind, topic in ((READS, settings.topics.reads), (CONGESTION, settings.topics.congestion)):
        if (await kafka.describe(topic))[0].error_code == UnknownTopicOrPartitionError.errno:
            continue  # The check of the topics has said so.
        try:
            seen[kind], times_ms, reasons = await _sample(settings, kafka, kind, topic)
        except ServiceError as error:
            words, stalls = f"no sample could be taken: {error}", type(error) is HiddenSchemaError
            yield Finding("FAIL" if stalls else "warn", kind.name, words)
        else:
            yield _verdict(kind, len(seen[kind].used().names), times_ms, reasons)
    models = dict(given)
    with suppress(ServiceError):
        models |= await published_models(settings, kafka)
    for region in settings.layout.regions:
        for finding in _against_model(settings, region, models.get(region.name), seen):
            yield finding


async def _sample(
    settings: Settings, kafka: Kafka, kind: Kind, topic: str
) -> tuple[Labels, Ints, Counter[str]]:
    values = list(Records.of(await kafka.slices(topic, slice(-_RECORDS, None))).values)
    sizes = np.cumsum([len(value or b"") for value in values])
    values = values[:: -(int(sizes[-1]) // _MOST_BYTES + 1)] if values else []
    offsets, now_ms = np.arange(len(values)), wall_ms()
    framed = Records(offsets, offsets, [], values)
    records = await Framing(settings, wall_ms).unframed(framed, topic)
    batch = Reader(kind, settings).topic(records.values, offsets, now_ms)
    sources = batch.rows.cameras if kind is READS else batch.rows.segments
    return sources, batch.rows.times_ms, batch.reasons


def _verdict(kind: Kind, sources: int, times_ms: Ints, reasons: Counter[str]) -> Finding:
    faults = sum(count for reason, count in reasons.items() if reason not in ROUTINE)
    listed = ", ".join(f"{count:,} {reason}" for reason, count in reasons.most_common(5))
    remedy = "see the reasons in docs/inputs.md, and give --column or [feeds]"
    if "no_timezone" in reasons:
        return Finding("FAIL", kind.name, f"some times have no zone; {ASK_FOR_ZONE}")
    if not len(times_ms) and not reasons:
        return Finding("warn", kind.name, "the topic is empty; start its producers")
    if faults > len(times_ms) or not len(times_ms):
        return Finding("FAIL", kind.name, f"most of the newest are not usable ({listed}); {remedy}")
    newest = rfc3339(int(times_ms.max()))
    words = f"{len(times_ms):,} usable, from {sources:,} {kind.source}s, up to {newest}"
    if np.median(times_ms) > wall_ms() + 5 * MINUTE_MS:
        return Finding("FAIL", kind.name, f"{words}, which is in the future; check --timezone")
    if times_ms.max() < wall_ms() - HOUR_MS // 2:
        return Finding(
            "warn", kind.name, f"{words}, which is old; check the producers and --timezone"
        )
    if faults > 0.05 * len(times_ms):
        return Finding("warn", kind.name, f"{words}, and {listed}; {remedy}")
    return Finding("ok", kind.name, words)


def _against_model(
    settings: Settings, region: Region, model: Model | None, seen: Mapping[Kind, Labels]
) -> Iterator[Finding]:
    subject = f"region {region.name}"
    if model is None:
        yield Finding("warn", subject, "has no model, so it gets no ratio; fit and publish one")
        return
    if lacking := [str(minutes) for minutes in settings.window if not model.curve(minutes)]:
        words = f"the model has no window of {' or '.join(lacking)} minutes; fit with this --window"
        yield Finding("warn", subject, words)
    else:
        yield Finding("ok", subject, f"has the model {model.version!r}")
    if mismatch := settings.zone_mismatch(model):
        yield Finding("warn", subject, mismatch)
    if model.simulated:
        yield Finding("warn", subject, "its model is of a simulated city; fit one on your own")
    for kind, listed, own in (
        (READS, model.cameras, region.cameras),
        (CONGESTION, model.segments, region.segments),
    ):
        if listed and kind in seen and len(seen[kind].codes):
            sources = seen[kind] if own is None else seen[kind].take(seen[kind].rows_among(own))
            yield _known(subject, kind, sources, set(listed.names))


def _known(subject: str, kind: Kind, sources: Labels, known: Collection[str]) -> Finding:
    if not len(sources.codes):
        return Finding(
            "warn", subject, f"none of its {kind.source}s is in the sample; check their names"
        )
    share = float(sources.rows_among(known).mean())
    words = f"{share:.0%} of the sample is from {kind.source}s that the model knows"
    if share >= 0.8:
        return Finding("ok", subject, words)
    strangers = some(sorted(set(sources.used().names).difference(known)), 3)
    words += f", unlike {strangers}; give them its names, such as {min(known)!r}, or fit again"
    return Finding("FAIL" if share < 0.2 else "warn", subject, words)
