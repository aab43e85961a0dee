"""Keep a second site from joining this one's group, or from publishing on its topics.

Two sites share nothing but Kafka, so that is where they must find each other. A worker's client id
names its output topics and its state in Redis, and Kafka lists the members of each group under
their client ids. A member drops off that list when it stops, or seconds after it dies.
"""

import asyncio
import hashlib
import logging
import re

from mfdstream.config.settings import Settings
from mfdstream.errors import InputError
from mfdstream.runtime.clock import Clock
from mfdstream.services.kafka import Kafka
from mfdstream.worker.state.keyspace import Keyspace

log = logging.getLogger(__name__)

# Time for a worker to notice that its state is gone, and for Kafka to notice that it is dead.
PATIENCE_MS = 15_000
_LOOK_SECONDS = 0.5
_MEMBER = re.compile(r".*\.site\.(?P<ratios>\w+)\.(?P<alerts>\w+)\.(?P<state>\w+)-")


def client_id(settings: Settings, state_id: str) -> str:
    ratios, alerts = _short(settings.topics.ratios), _short(settings.topics.alerts)
    return f"{settings.name}.site.{ratios}.{alerts}.{state_id}"


async def require_no_other_site(
    settings: Settings, kafka: Kafka, keyspace: Keyspace | None, clock: Clock
) -> None:
    """It changes nothing. `keyspace` is None with no Redis to ask. Raises `InputError`."""
    groups, began_ms = sorted({settings.name, *await kafka.groups()}), None
    while True:
        members = {group: await kafka.members(group) for group in groups}
        # After the members, since one of them may have begun the state just now.
        state_id = await keyspace.stored_id() if keyspace else None
        clashes = {
            group: clash
            for group, own in members.items()
            for member in own
            if (clash := _clash(settings, state_id, group, member))
        }
        if not (groups := list(clashes)):
            return
        if began_ms is None:
            began_ms = clock()
            log.info("waiting to see whether the workers in the group %s have stopped", groups[0])
        elif clock() - began_ms >= PATIENCE_MS:
            raise InputError(clashes[groups[0]])
        await asyncio.sleep(_LOOK_SECONDS)
        for group in groups:
            await kafka.expire_members(group)


def _clash(settings: Settings, state_id: str | None, group: str, member: str) -> str | None:
    theirs, topics = _MEMBER.match(member), settings.topics
    if group != settings.name:
        shared = [
            f"topics.{job}"
            for job in ("ratios", "alerts")
            if theirs and theirs[job] == _short(getattr(topics, job))
        ]
        if not shared:
            return None
        return (
            f"the site {group!r} is running, and publishes on the same topics; give this site its "
            f"own {' and '.join(shared)} in the config. To join that site, give --name {group}; "
            "to replace it, stop all its workers first"
        )
    if state_id is None or (theirs and theirs["state"] != state_id):
        return (
            f"the site {group!r} is running on another Redis; to join it, give the same --redis as "
            "its workers have. A site of its own needs another --name and topics.ratios"
        )
    return None


def _short(topic: str) -> str:
    return hashlib.sha256(topic.encode()).hexdigest()[:12]
