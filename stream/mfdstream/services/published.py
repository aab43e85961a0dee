"""Read our own output back. Others may have written to the topics too, and are passed over."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any, TypeVar

import orjson

from mfdstream.config.settings import Settings
from mfdstream.services.kafka import Kafka
from mfdstream.services.message_migration import current_alert, current_message
from mfdvd.forecast.fields import PUBLISHED_MINUTES, Forecast
from mfdvd.measuring.layout import Layout
from mfdvd.model import Model, ModelError
from mfdvd.output.alerts import Alert
from mfdvd.output.message import Message
from mfdvd.output.states import STATE_FROM, UNKNOWN
from mfdvd.timebase import from_rfc3339, rfc3339

# Enough to see past the repeats of a worker that froze while it was publishing.
STEPS_REPEATED = 101
# On the models' topic, keys that start so hold models to roll back to. See model_history.py.
EARLIER_KEY = b"mfdstream.earlier/"

_Record = TypeVar("_Record", Message, Alert)
_NUMBER = (float, int, type(None))
_SHARED: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(["region", "window_end", "state"], (str,)),
    **dict.fromkeys(["saturation", "ratio", "delay"], _NUMBER),
    "window_minutes": (int,),
    "model_version": (str, type(None)),
    "flags": (list,),
}
_MESSAGE = dict.fromkeys(["usual", "usual_low", "usual_high", "minutes_to_critical"], _NUMBER)
_ALERT = {
    **dict.fromkeys(["kind", "summary", "action"], (str,)),
    **dict.fromkeys(["previous_state", "link"], (str, type(None))),
}


async def published_models(settings: Settings, kafka: Kafka) -> dict[str, Model]:
    """Return each region's model, as the workers will have it. Raises `ServiceError`."""
    return models_in(await kafka.slices(settings.topics.models, slice(None)))


def models_in(records: Iterable[Any]) -> dict[str, Model]:
    models: dict[str, Model] = {}
    for record in (record for record in records if not is_earlier(record.key)):
        with suppress(ModelError):
            region, model = model_in(record.key, record.value)
            models.pop(region, None)
            models |= {region: model} if model else {}
    return models


def is_earlier(key: bytes | None) -> bool:
    return key is not None and key.startswith(EARLIER_KEY)


def model_in(raw_key: bytes | None, value: bytes | None) -> tuple[str, Model | None]:
    """Return a record's region and its model, or None for a withdrawal. Raises `ModelError`."""
    key = raw_key.decode(errors="replace") if raw_key else None
    if value is None and key:
        return key, None
    model = Model.parse(value or b"")
    # Compaction goes by key, and would drop another region's model for this one.
    if key not in (None, model.region):
        raise ModelError("the record's key is not the model's region")
    return model.region, model


def count_for(layout: Layout, span_ms: int) -> int:
    """How many of the last records to read, to have the messages of this much time."""
    steps = span_ms // layout.step_ms + STEPS_REPEATED
    return steps * len(layout.regions) * len(layout.window_minutes)


def messages_in(values: Iterable[bytes], layout: Layout) -> Iterator[Message]:
    messages = _ours(values, layout, current_message, _MESSAGE)
    return (message for message in messages if _is_a_forecast(message["forecast"]))


def alerts_in(values: Iterable[bytes], layout: Layout) -> Iterator[Alert]:
    return _ours(values, layout, current_alert, _ALERT)


def in_order(records: Iterable[_Record]) -> list[_Record]:
    """Once a topic has gained partitions, a region's records may lie on two of them."""
    return sorted(records, key=lambda record: record["window_end"])


def _ours(
    values: Iterable[bytes],
    layout: Layout,
    current: Callable[[Any], dict[str, Any]],
    fields: Mapping[str, tuple[type, ...]],
) -> Iterator[Any]:
    regions = {region.name for region in layout.regions}
    for value in values:
        try:
            record = current(stored := orjson.loads(value))
            is_ours = (
                all(type(stored[name]) in types for name, types in _SHARED.items())
                and all(type(record[name]) in types for name, types in fields.items())
                and record["region"] in regions
                and record["state"] in (*STATE_FROM, UNKNOWN)
                and all(type(flag) is str for flag in record["flags"])
                and rfc3339(from_rfc3339(record["window_end"])) == record["window_end"]
            )
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
            continue
        if is_ours:
            yield record


def _is_a_forecast(given: Any) -> bool:
    try:
        return given is None or (
            len(given) == len(PUBLISHED_MINUTES)
            and all(
                type(given[str(ahead)][part]) in (float, int)
                for ahead in PUBLISHED_MINUTES
                for part in Forecast.__annotations__
            )
        )
    except (TypeError, KeyError):
        return False
