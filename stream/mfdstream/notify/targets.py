"""The chats, mailboxes, pagers and webhooks in MFDSTREAM_NOTIFY, and the text that they get."""

import asyncio
import hashlib
import logging
import re
from datetime import tzinfo
from typing import Any

from mfdstream.config.security import secret
from mfdstream.errors import InputError
from mfdvd.output.alerts import CHANGES_OF_STATE, Alert
from mfdvd.timebase import from_rfc3339, local_time

VARIABLE = "MFDSTREAM_NOTIFY"

_URGENT_ONLY, _URGENT = "urgent=", ("critical", "oversaturated")
_BETWEEN_URLS = re.compile(r"[\s,]*\s|,(?=(?:urgent=)?\w+://)")
_URGENCY = {"oversaturated": "failure", "free": "success", "busy": "info"}
# Each chat has a markup of its own, and no escape works in all. So its signs become look-alikes.
_HARMLESS = str.maketrans("<>[]*`~|@\\", "\u2039\u203a()\u2217'\u223c\u00a6\uff20\u29f5")
_MARKUP = re.compile(r"(?<![^\W_])_|_(?![^\W_])|(?<=:)(?=//)|(?<=\bwww)(?=\.)")


class Target:
    """Its URL is a secret, so it is known by its place in the list."""

    def __init__(self, number: int, url: str) -> None:
        import apprise

        self._apprise = apprise.Apprise()
        self._is_urgent_only = url.startswith(_URGENT_ONLY)
        if not self._apprise.add(url.removeprefix(_URGENT_ONLY)):
            raise InputError(f"URL {number} in {VARIABLE} is not one that Apprise can use")
        self.name = f"target {number} ({self._apprise[0].service_name})"
        self.id = hashlib.sha256(url.encode()).hexdigest()[:16]
        # Apprise does not tell which recipient of several failed.
        self.has_several = sum(map(len, self._apprise)) > 1

    def wants(self, alert: Alert) -> bool:
        is_urgent = alert["kind"] in CHANGES_OF_STATE and alert["state"] in _URGENT
        return is_urgent or not self._is_urgent_only

    async def send(self, title: str, body: str, urgency: Any = "info") -> bool:
        notify = self._apprise.notify
        return bool(await asyncio.to_thread(notify, body, title, urgency, body_format="text"))

    async def tell(self, alert: Alert, zone: tzinfo, *, is_old: bool) -> bool:
        is_state = alert["kind"] in ("state", "recovered")
        news = alert["state"] if is_state else alert["kind"].replace("_", " ")
        when = local_time(from_rfc3339(alert["window_end"]), zone)
        title = _as_text(f"{alert['region']}: {news}, {when:%H:%M on %a %d %b}")
        lines = map(_as_text, (alert["summary"], alert["action"]))
        age = f"This is from {when:%H:%M on %d %b}, and no change is known since." * is_old
        body = "\n".join(filter(None, [age, *lines, alert["link"]]))
        return await self.send(title, body, _URGENCY.get(news, "warning"))


def given_targets() -> list[Target]:
    """Raises `InputError`."""
    # These libraries log the URLs that they ask.
    for name in ("apprise", "urllib3", "requests_oauthlib", "oauthlib"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    given = (secret(VARIABLE) or b"").decode(errors="replace")
    urls = dict.fromkeys(filter(None, _BETWEEN_URLS.split(given)))
    return [Target(number, url) for number, url in enumerate(urls, start=1)]


def _as_text(words: str) -> str:
    plain = " ".join(words.split()).translate(_HARMLESS)
    return _MARKUP.sub(lambda found: "\u02cd" if found[0] else "\u200b", plain)
