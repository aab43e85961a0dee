"""The settings with which topics are made, and the one that the models' topic must have."""

from collections.abc import Iterator, Mapping

from aiokafka.admin import NewTopic

from mfdstream.config.settings import Settings
from mfdvd.model import MOST_BYTES
from mfdvd.timebase import DAY_MS, HOUR_MS

# The reads hold plates. The congestion is kept as long, so that a rebuild has both.
INPUT_KEPT_MS = 2 * DAY_MS
_SEGMENT_MS = 4 * HOUR_MS
_BROKER_DEFAULT, _SAFE_COPIES = -1, 3
# Managed clusters cap the size of a record at one of these, or do not let it be set.
_MODEL_BYTES = (2 * MOST_BYTES, 8 << 20, 2 << 20, None)


def candidates(name: str, settings: Settings, brokers: int) -> Iterator[NewTopic]:
    """Yield the ways to make a topic, the best first, for a cluster whose policy refuses some."""
    partitions = settings.partitions if name == settings.topics.reads else 1
    own: list[dict[str, str]] = [{}]
    if name == settings.topics.models:
        sizes = ({"max.message.bytes": str(size)} if size else {} for size in _MODEL_BYTES)
        own = [*({"cleanup.policy": "compact"} | size for size in sizes), {}]
    elif name in settings.topics.inputs:
        # Kafka deletes whole segments, and would fill one for a week.
        kept = {"retention.ms": str(INPUT_KEPT_MS)}
        own = [kept | {"segment.ms": str(_SEGMENT_MS)}, kept, {}]
    copies = min(brokers, _SAFE_COPIES)
    # With two copies in step, what was acknowledged outlives either.
    safety = [(copies, {"min.insync.replicas": "2"})] * (copies == _SAFE_COPIES)
    safety += [(copies, {})] * (copies > 1) + [(_BROKER_DEFAULT, {})]
    for configs in own:
        for factor, in_step in safety:
            topic = NewTopic(name, partitions, 1, topic_configs=configs | in_step)
            topic.replication_factor = factor  # The constructor refuses the broker's default.
            yield topic


def lets_records_expire(configs: Mapping[str, str]) -> bool:
    limits = {configs.get(name, "-1") for name in ("retention.ms", "retention.bytes")}
    return "delete" in configs.get("cleanup.policy", "") and limits != {"-1"}


def compaction_remedy(topic: str) -> str:
    return f"{topic} lets its models expire; set its cleanup.policy to compact"
