"""The rights on each topic and on the group, and the topics' settings."""

from collections.abc import AsyncIterator, Iterator, Mapping

from aiokafka.errors import TopicAuthorizationFailedError, UnknownTopicOrPartitionError, for_code

from mfdstream.commands.check.findings import Finding
from mfdstream.config.security import WEBHOOK_TOKEN_VARIABLE, secret
from mfdstream.config.settings import Settings
from mfdstream.services import topic_setup
from mfdstream.services.adapter.requests import Topic
from mfdstream.services.kafka import Kafka
from mfdvd.timebase import DAY_MS, HOUR_MS

_OPTIONAL = ("alerts", "rejects")
_UNCHECKED = {"models": "may not be compacted", "reads": "may keep plates for over two days"}


async def check_topics(settings: Settings, kafka: Kafka) -> AsyncIterator[Finding]:
    names, brokers = settings.topics.model_dump(), await kafka.brokers()
    described = {topic.name: topic for topic in await kafka.describe(*names.values(), rights=True)}
    for job, name in names.items():
        topic = described[name]
        configs = None if topic.error_code else await kafka.configs(name)
        troubles = list(_troubles(settings, job, topic, configs, brokers))
        shape = f"partitions: {len(topic.leaders)}, copies: {min(topic.copies, default=0)}"
        for finding in troubles or [Finding("ok", name, shape)]:
            yield finding
    group = f"group {settings.name}"
    if (may_join := await kafka.may_join_group()) is False:
        yield Finding("FAIL", group, "we may not join it; grant Read on the group")
    else:
        yield Finding("ok", group, "we may join it" if may_join else "the broker states no rights")


def needed_rights(settings: Settings, job: str) -> set[str]:
    takes_posts = job in ("reads", "congestion") and bool(secret(WEBHOOK_TOKEN_VARIABLE))
    polls = job == "congestion" and bool(settings.pollers)
    writes = takes_posts or polls or job in ("ratios", *_OPTIONAL)
    return {right for right, needed in (("Read", job != "rejects"), ("Write", writes)) if needed}


def _troubles(
    settings: Settings, job: str, topic: Topic, configs: Mapping[str, str] | None, brokers: int
) -> Iterator[Finding]:
    name, needed = topic.name, needed_rights(settings, job)
    if topic.error_code == UnknownTopicOrPartitionError.errno:
        yield Finding("warn", name, "does not exist; create it, or let a worker with the right to")
        return
    refused = topic.error_code == TopicAuthorizationFailedError.errno
    if lacking := needed if refused else needed - (topic.rights or needed):
        words = f"rights are missing; grant {' and '.join(sorted(lacking))} on the topic"
        yield Finding("warn" if job in _OPTIONAL else "FAIL", name, words)
    if topic.error_code:
        if not refused:
            yield Finding(
                "FAIL", name, f"{for_code(topic.error_code).__name__}; ask the cluster's owner"
            )
        return
    if min(topic.copies, default=0) < min(brokers, 2):
        yield Finding("warn", name, "is lost with one broker; give it a replication factor of 3")
    if configs is not None:
        yield from _retention(settings, job, name, configs)
    elif doubt := _UNCHECKED.get(job):
        yield Finding("warn", name, f"{doubt}; grant DescribeConfigs to have that checked")


def _retention(
    settings: Settings, job: str, name: str, configs: Mapping[str, str]
) -> Iterator[Finding]:
    if job == "models":
        if topic_setup.lets_records_expire(configs):
            yield Finding("FAIL", name, topic_setup.compaction_remedy("it"))
        return
    if "compact" in configs.get("cleanup.policy", ""):
        yield Finding(
            "FAIL", name, "is compacted, which loses records; set cleanup.policy to delete"
        )
    kept_ms = int(configs.get("retention.ms") or topic_setup.INPUT_KEPT_MS)
    if (
        0 <= kept_ms < settings.layout.longest_ms + settings.grace_ms + HOUR_MS
        and job not in _OPTIONAL
    ):
        yield Finding(
            "warn", name, "keeps too little to rebuild from; set retention.ms to two days"
        )
    if job == "reads" and not 0 <= kept_ms <= topic_setup.INPUT_KEPT_MS:
        span = "for good" if kept_ms < 0 else f"for {kept_ms / DAY_MS:.3g} days"
        remedy = f"set retention.ms to {topic_setup.INPUT_KEPT_MS}, which is two days"
        yield Finding("warn", name, f"keeps plates {span}; {remedy}")
