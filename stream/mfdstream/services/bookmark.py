"""How far a reader in no group has come, to go on from there."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from mfdstream.services.adapter.requests import Topic
from mfdstream.services.kafka import Kafka, Partition, partitions_of

log = logging.getLogger(__name__)


@dataclass
class Bookmark:
    """A stored format. Offsets are by topic and partition."""

    topic_ids: dict[str, str | None] = field(default_factory=dict)
    offsets: dict[str, dict[str, int]] = field(default_factory=dict)

    async def starts(self, kafka: Kafka, topics: list[Topic]) -> dict[Partition, int]:
        """A partition that is new to us is read from its start."""
        for topic in topics:
            if self.topic_ids.setdefault(topic.name, topic.id) != topic.id:
                log.warning("%s was deleted and made again, and is read from its start", topic.name)
                self.topic_ids[topic.name], self.offsets[topic.name] = topic.id, {}
        starts = {}
        for partition in partitions_of(topics):
            first = await kafka.beginning(partition)
            offset = self.offsets.get(partition.topic, {}).get(str(partition.partition), first)
            if offset < first:
                log.warning(
                    "%s partition %d: Kafka no longer has offsets %d to %d",
                    *partition,
                    offset,
                    first - 1,
                )
            starts[partition] = max(offset, first)
        return starts

    def move_to(self, offsets: Mapping[Partition, int]) -> None:
        for (topic, number), offset in offsets.items():
            self.offsets.setdefault(topic, {})[str(number)] = offset


def shape(topics: Iterable[Topic]) -> set[tuple[str, str | None, int]]:
    """When this changes, a reader needs new `starts`."""
    return {(topic.name, topic.id, len(topic.leaders)) for topic in topics}
