"""Each day's secret, kept so that it dies with the plates in Kafka, even if no archive runs.

A day's pseudonyms rest on the plate key and on a random salt. A restart needs that salt, or a
vehicle would get a second pseudonym. But on a disk it would let anyone with the key look a plate
up, for as long as nobody came to delete it.

So the salts are stored only in a sealed box, whose key is a hash of the newest records of reads.
A restart fetches those records again. Whoever can do that can read the plates themselves, and once
Kafka has deleted them, nobody can open the box.
"""

import hashlib
import logging
import secrets
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import orjson
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from mfdvd.timebase import DAY_MS, HOUR_MS

log = logging.getLogger(__name__)

# Far too many plates to guess. They span an hour at most, so that Kafka deletes them together.
SEALING_RECORDS = 100
_NONCE_BYTES = 12

# By day: the salt, and when it was last used.
ByDay = dict[str, tuple[str, int]]


@dataclass
class Box:
    """A stored format. Its key is made of a partition's records in the offsets `[first, end)`."""

    partition: int
    first: int
    end: int
    content: str = ""


class _Seen(NamedTuple):
    timestamp_ms: int
    offset: int
    digest: bytes


class Salts:
    def __init__(self, plate_key: bytes, known: ByDay | None = None) -> None:
        self._plate_key, self._by_day = plate_key, dict(known or {})
        self._newest: defaultdict[int, deque[_Seen]] = defaultdict(
            lambda: deque(maxlen=SEALING_RECORDS)
        )

    def secret_of(self, day: date, now_ms: int) -> bytes:
        salt, _ = self._by_day.get(day.isoformat()) or (secrets.token_hex(32), 0)
        self._by_day[day.isoformat()] = salt, now_ms
        return salt.encode() + self._plate_key

    def see(self, records: Sequence[Any]) -> None:
        """Take records of reads, each partition's in order."""
        for record in records:
            digest = hashlib.sha256(record.value or b"").digest()
            self._newest[record.partition].append(_Seen(record.timestamp, record.offset, digest))

    def seal(self, now_ms: int) -> Box | None:
        """A salt is dropped a day after its last use."""
        self._by_day = {day: own for day, own in self._by_day.items() if now_ms - own[1] < DAY_MS}
        if not (self._by_day and self._newest):
            return None
        partition, seen = max(self._newest.items(), key=lambda item: item[1][-1])
        first = next(own for own in seen if own.timestamp_ms >= seen[-1].timestamp_ms - HOUR_MS)
        return self.sealed_in(Box(partition, first.offset, seen[-1].offset + 1))

    def sealed_in(self, box: Box) -> Box:
        nonce = secrets.token_bytes(_NONCE_BYTES)
        box.content = (
            nonce + self._key(box).encrypt(nonce, orjson.dumps(self._by_day), None)
        ).hex()
        return box

    def open(self, box: Box) -> None:
        """Call it once the box's records have been seen, if Kafka still has them."""
        content = bytes.fromhex(box.content)
        try:
            text = self._key(box).decrypt(content[:_NONCE_BYTES], content[_NONCE_BYTES:], None)
        except InvalidTag:
            log.info("the last run's secrets are gone, so any more reads of its days get new ones")
        else:
            self._by_day |= orjson.loads(text)

    def _key(self, box: Box) -> AESGCM:
        seen = self._newest.get(box.partition, ())
        digests = (own.digest for own in seen if box.first <= own.offset < box.end)
        return AESGCM(hashlib.sha256(b"".join([*digests, self._plate_key])).digest())
