"""What every Python peer is asked to do, and the arguments that it is started with."""

import hashlib
import sys
from datetime import UTC, datetime
from functools import lru_cache

import orjson

BROKER, SOURCE, SINK, PARTITIONS, FOLDER = sys.argv[1:6]
PARTITIONS = int(PARTITIONS)
WINDOWS, STEP, GRACE = (10, 60), 60, 30

# The peers store their state too, so they may not keep plates either.
KEYED = hashlib.blake2b(key=b"a secret for the benchmark", digest_size=8)
# librdkafka rests for a second when its queue is full, which costs no CPU but makes a run long.
FETCHING = {"fetch.queue.backoff.ms": 10, "queued.max.messages.kbytes": 8192}


@lru_cache(4096)
def second_of(text):
    return int(datetime.fromisoformat(text).timestamp())


def pseudonym(plate):
    hasher = KEYED.copy()
    hasher.update(plate.encode())
    return hasher.digest()


def message(end_second, minutes, volume):
    end = f"{datetime.fromtimestamp(end_second, UTC):%Y-%m-%dT%H:%M:%SZ}"
    return orjson.dumps({"window_end": end, "window_minutes": minutes, "volume": volume})
