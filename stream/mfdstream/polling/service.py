"""One request to a congestion service, and what its reply comes to."""

import asyncio
import math
from email.utils import parsedate_to_datetime
from typing import NamedTuple
from urllib.parse import quote

from mfdstream.config.kinds import CONGESTION
from mfdstream.config.poller import key_variable
from mfdstream.config.security import secret
from mfdstream.config.settings import Settings
from mfdstream.errors import InputError, OutageError
from mfdstream.inputs.checks import ROUTINE
from mfdstream.inputs.congestion import check_congestion
from mfdstream.inputs.documents.feeds import Feeds
from mfdstream.inputs.documents.paths import Item
from mfdstream.inputs.documents.records import MOST_ITEMS, unpack
from mfdstream.inputs.fields.columns import columns_of, is_blank
from mfdstream.inputs.fields.conventions import Conventions
from mfdstream.runtime.clock import Clock
from mfdstream.services.http import Reply, ask
from mfdvd.timebase import DAY_MS, SECOND_MS

MOST_REPLY_BYTES = 64 << 20
_FEWEST_SECONDS, _MOST_SECONDS = 5, 60


class Outcome(NamedTuple):
    items: list[Item]
    trouble: str | None = None
    wait_ms: int = 0


class Service:
    def __init__(self, name: str, settings: Settings, clock: Clock) -> None:
        """Raises `InputError`."""
        self._poller, self._settings, self._clock = settings.pollers[name], settings, clock
        self._variable = key_variable(name)
        self._key = (secret(self._variable) or b"").decode(errors="replace")
        if self._poller.mentions("{key}") and not self._key:
            raise InputError(f"the poller {name!r} needs its key in {self._variable}")

    async def ask(self, target: str | None) -> Outcome:
        """A reply may quote the key, so no trouble quotes the reply."""
        poller = self._poller

        def filled(text: str, key: str) -> str:
            return text.replace("{key}", key).replace(
                "{target}", poller.targets.get(target or "", "")
            )

        try:
            reply = await ask(
                "the service",
                filled(poller.url, quote(self._key, "")),
                headers={name: filled(text, self._key) for name, text in poller.headers.items()},
                body=None if poller.body is None else filled(poller.body, self._key).encode(),
                seconds=min(max(poller.every, _FEWEST_SECONDS), _MOST_SECONDS),
                most_bytes=MOST_REPLY_BYTES,
            )
        except OutageError as error:
            return Outcome([], str(error))
        if reply.status == 429 or (reply.status >= 400 and "Retry-After" in reply.headers):
            wait_ms = self._wait_ms(reply)
            return Outcome(
                [], f"the service asks us to wait {wait_ms / SECOND_MS:.0f} seconds", wait_ms
            )
        if reply.status != 200:
            advice = f"; check {self._variable} and its quota" * (reply.status in (401, 403))
            return Outcome([], f"the service answered with the status {reply.status}{advice}")
        return await asyncio.to_thread(self._read, reply.body, target, self._clock())

    def _wait_ms(self, reply: Reply) -> int:
        stated = reply.headers.get("Retry-After", "").strip()
        try:
            if stated.isdecimal():
                return min(int(stated) * SECOND_MS, DAY_MS)
            until_ms = math.ceil(parsedate_to_datetime(stated).timestamp() * SECOND_MS)
            return min(max(until_ms - self._clock(), 0), DAY_MS)
        except (ValueError, OverflowError):
            return round(self._poller.every * SECOND_MS)

    def _read(self, body: bytes, target: str | None, now_ms: int) -> Outcome:
        feeds = Feeds(CONGESTION, self._settings, MOST_ITEMS)
        found = feeds.translate(unpack([body], MOST_REPLY_BYTES), lambda record: now_ms)
        items = [feeds.bare(item) for item in found.items]
        for item in items:
            # A reply that lists several roads names them itself.
            if target and (len(items) == 1 or is_blank(item.get("segment"))):
                item["segment"] = target
            if is_blank(item.get("time")) and "date" not in item:
                item["time"] = now_ms
        usable, verdicts = check_congestion(
            columns_of(items), Conventions(self._settings, now_ms, now_ms)
        )
        reasons = found.reasons(verdicts.refused)
        if len(usable) or (
            reasons and ROUTINE.issuperset(reasons) and "other_event" not in reasons
        ):
            return Outcome(items)
        advice = (
            f"check {self._variable} and its quota" if "failed_reply" in reasons else "see [feeds]"
        )
        return Outcome(
            [], f"the reply has no usable sample ({', '.join(reasons) or 'it is empty'}); {advice}"
        )
