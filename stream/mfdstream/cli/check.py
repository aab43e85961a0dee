"""Test a site before it goes live: try each server in turn, and print a line for each finding."""

from collections import Counter
from collections.abc import AsyncIterator, Collection, Iterator, Mapping, Sequence
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Literal, NamedTuple

import click
import numpy as np
from aiokafka.errors import TopicAuthorizationFailedError, UnknownTopicOrPartitionError, for_code
from redis.asyncio import Redis
from redis.exceptions import RedisError

from mfdstream.cli import flags
from mfdstream.config.kinds import CONGESTION, READS, Kind
from mfdstream.config.security import WEBHOOK_TOKEN_VARIABLE, given_tokens, plate_key, secret
from mfdstream.config.settings import Settings
from mfdstream.errors import InputError, ServiceError, without_passwords
from mfdstream.inputs.checks import ROUTINE
from mfdstream.inputs.fields.conventions import ASK_FOR_ZONE
from mfdstream.inputs.files.models import load_models
from mfdstream.inputs.reader import Reader
from mfdstream.notify import VARIABLE, given_targets
from mfdstream.runtime.clock import steady_ms, wall_ms
from mfdstream.runtime.tasks import run_to_the_end
from mfdstream.services import topic_setup
from mfdstream.services.adapter.fetches import Records
from mfdstream.services.adapter.requests import Topic
from mfdstream.services.embedded import OLDEST_REDIS
from mfdstream.services.kafka import Kafka
from mfdstream.services.published import published_models
from mfdstream.services.redis_client import SHARDED, connect, is_from_shards
from mfdstream.services.registry import HiddenSchemaError, Registry
from mfdstream.worker.health.other_sites import require_no_other_site
from mfdstream.worker.intake.framing import Framing
from mfdstream.worker.state.keyspace import Keyspace, basis_of
from mfdstream.worker.state.store import Store
from mfdvd.labels import Labels, some
from mfdvd.measuring.layout import Region
from mfdvd.model import Model
from mfdvd.timebase import DAY_MS, HOUR_MS, MINUTE_MS, Ints, rfc3339

_OPTIONAL = ("alerts", "rejects")
_UNCHECKED = {"models": "may not be compacted", "reads": "may keep plates for over two days"}
_RECORDS, _MOST_BYTES = 500, 8 << 20


@flags.command(*flags.WORKER, *flags.MEASURING, "grace", *flags.READING)
@flags.models
@click.option("--notify", is_flag=True, help="Send a test to each target in MFDSTREAM_NOTIFY.")
def check(settings: Settings, models: Sequence[Path], notify: bool) -> None:
    """It changes nothing. Give it what `run` is to get. The exit status is 1 if a check fails."""
    _ = notify or settings.broker_address
    given = load_models(models, settings)
    run_to_the_end(_print_findings(settings.with_zone_of(given.values()), given, notify=notify))


class Finding(NamedTuple):
    """A worker cannot do its job with a failure, and can with a warning."""

    verdict: Literal["ok", "warn", "FAIL"]
    subject: str
    words: str

    def __str__(self) -> str:
        return f"{self.verdict:<4}  {self.subject}: {self.words}"


async def _print_findings(settings: Settings, models: Mapping[str, Model], *, notify: bool) -> None:
    """Raises `ServiceError` at the end, if anything failed."""
    failures = 0
    for findings in (
        _check_targets(settings, send=notify),
        *[_check_site(settings, models)] * bool(settings.broker),
    ):
        async for finding in findings:
            print(without_passwords(str(finding)), flush=True)
            failures += finding.verdict == "FAIL"
    if failures:
        raise ServiceError(f"{failures} of the checks failed")


async def _check_targets(settings: Settings, *, send: bool) -> AsyncIterator[Finding]:
    """Raises `InputError`."""
    if not (targets := given_targets()) and send:
        raise InputError(f"--notify needs Apprise URLs in {VARIABLE}")
    words = f"This is a test. The alerts of the site {settings.name} will come here."
    for target in targets:
        if not send:
            yield Finding("ok", target.name, "its URL is sound; --notify sends it a test")
        elif await target.send("mfdstream: test", words):
            yield Finding("ok", target.name, "it took a test")
        else:
            yield Finding("FAIL", target.name, "it did not take a test; check its URL")


async def _check_site(settings: Settings, models: Mapping[str, Model]) -> AsyncIterator[Finding]:
    cluster_id = None
    try:
        given_tokens()
    except InputError as error:
        yield Finding("FAIL", "tokens", str(error))
    async with AsyncExitStack() as stack:
        try:
            kafka = await stack.enter_async_context(Kafka(settings))
            cluster_id = await kafka.cluster_id()
            yield Finding("ok", "Kafka", f"{settings.broker}; brokers: {await kafka.brokers()}")
            async for finding in _check_topics(settings, kafka):
                yield finding
            async for finding in check_input(settings, kafka, models):
                yield finding
            if other_sites := await _check_other_sites(settings, kafka):
                yield other_sites
        except ServiceError as error:
            yield Finding("FAIL", "Kafka", f"{error}; check --broker and the kafka_ settings")
    if settings.registry:
        try:
            await Registry(settings, steady_ms).require_answer()
            yield Finding("ok", "registry", "it answers")
        except ServiceError as error:
            yield Finding("FAIL", "registry", str(error))
    for finding in await _check_redis(settings, cluster_id):
        yield finding


async def _check_other_sites(settings: Settings, kafka: Kafka) -> Finding | None:
    """None if Redis cannot be asked, which its own check tells."""
    try:
        async with AsyncExitStack() as stack:
            keyspace = None
            if settings.redis:
                redis = await stack.enter_async_context(connect(settings))
                keyspace = Keyspace(redis, settings.name, "")
            await require_no_other_site(settings, kafka, keyspace, steady_ms)
    except InputError as error:
        return Finding("FAIL", "site", str(error))
    except ServiceError:
        return None
    return Finding("ok", "site", "no other that we may see has its group or its output topics")


async def _check_redis(settings: Settings, cluster_id: str | None) -> list[Finding]:
    if not settings.redis:
        return [
            Finding("warn", "Redis", "none is named, so nothing outlasts a worker; give --redis")
        ]
    findings = []
    try:
        async with connect(settings) as redis:
            findings += await _check_server(redis, settings.name)
            findings.append(await _check_state(settings, redis, cluster_id))
    except ServiceError as error:
        findings.append(Finding("FAIL", "Redis", f"{error}; check --redis, and the user's rights"))
    return findings


async def _check_server(redis: Redis, name: str) -> list[Finding]:
    info = await redis.info()
    await redis.scan(0, count=1)
    version, policy = str(info.get("redis_version")), info.get("maxmemory_policy", "noeviction")
    troubles = {
        f"version {version} is too old; upgrade to 6.2 or later": (
            tuple(map(int, version.split(".")[:2])) < OLDEST_REDIS
        ),
        f"its maxmemory-policy is {policy}; set it to noeviction": policy != "noeviction",
        f"it {SHARDED}": await _is_sharded(redis, name),
        "it is a replica; name its master": info.get("role") == "slave",
    }
    failures = [Finding("FAIL", "Redis", words) for words, holds in troubles.items() if holds]
    return failures or [Finding("ok", "Redis", f"version {version}, and it evicts nothing")]


async def _is_sharded(redis: Redis, name: str) -> bool:
    """Behind a proxy, shards pass for one server until a script names keys of two slots."""
    try:
        await redis.eval("return 1", 2, f"{name}:a", f"{name}:b")
    except RedisError as error:
        if is_from_shards(error):
            return True
        raise
    return False


async def _check_state(settings: Settings, redis: Redis, cluster_id: str | None) -> Finding:
    basis = basis_of(settings, cluster_id or "")
    if cluster_id is None:
        del basis["Kafka cluster"]
    try:
        exists = await Store(redis, settings.name, plate_key()).fits(basis)
    except InputError as error:
        return Finding("FAIL", "state", str(error))
    return Finding("ok", "state", "it fits these settings" if exists else "a worker will begin one")


async def _check_topics(settings: Settings, kafka: Kafka) -> AsyncIterator[Finding]:
    names, brokers = settings.topics.model_dump(), await kafka.brokers()
    described = {topic.name: topic for topic in await kafka.describe(*names.values(), rights=True)}
    for job, name in names.items():
        topic = described[name]
        configs = None if topic.error_code else await kafka.configs(name)
        troubles = list(_topic_faults(settings, job, topic, configs, brokers))
        shape = f"partitions: {len(topic.leaders)}, copies: {min(topic.copies, default=0)}"
        for finding in troubles or [Finding("ok", name, shape)]:
            yield finding
    group = f"group {settings.name}"
    if (may_join := await kafka.may_join_group()) is False:
        yield Finding("FAIL", group, "we may not join it; grant Read on the group")
    else:
        yield Finding("ok", group, "we may join it" if may_join else "the broker states no rights")


def _needed_rights(settings: Settings, job: str) -> set[str]:
    takes_posts = job in ("reads", "congestion") and bool(secret(WEBHOOK_TOKEN_VARIABLE))
    polls = job == "congestion" and bool(settings.pollers)
    writes = takes_posts or polls or job in ("ratios", *_OPTIONAL)
    return {right for right, needed in (("Read", job != "rejects"), ("Write", writes)) if needed}


def _topic_faults(
    settings: Settings, job: str, topic: Topic, configs: Mapping[str, str] | None, brokers: int
) -> Iterator[Finding]:
    name, needed = topic.name, _needed_rights(settings, job)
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
            yield _judge_sample(kind, len(seen[kind].used().names), times_ms, reasons)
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


def _judge_sample(kind: Kind, sources: int, times_ms: Ints, reasons: Counter[str]) -> Finding:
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
