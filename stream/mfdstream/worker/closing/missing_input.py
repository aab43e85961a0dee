"""Notice that a rebuilt state lacks input which an earlier state had.

Offsets show what Kafka's retention has deleted. A topic that was made again starts at 0, and once
Redis is lost too, only the output shows that there was input before it.
"""

from mfdstream.config.settings import Settings
from mfdstream.services import published
from mfdstream.services.kafka import Kafka
from mfdvd.paper.delay import HOLD_MS
from mfdvd.timebase import from_rfc3339


async def missing_until_ms(
    settings: Settings, kafka: Kafka, first_end_ms: int, first_sample_ms: int | None
) -> int:
    """`first_end_ms` ends the state's first step with reads. Return 0 if nothing is missing."""
    layout, until_ms = settings.layout, 0
    values = await kafka.earliest(settings.topics.ratios, published.count_for(layout, 0))
    for message in published.messages_in(values, layout):
        end_ms = from_rfc3339(message["window_end"])
        if end_ms < first_end_ms:
            until_ms = max(until_ms, first_end_ms + settings.grace_ms)
        if message["delay"] is not None and first_sample_ms and end_ms <= first_sample_ms:
            until_ms = max(until_ms, first_sample_ms + HOLD_MS)
    return until_ms
