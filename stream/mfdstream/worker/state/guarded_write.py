"""Change the state in Redis whole, and only once.

Workers crash, and in a rebalance two may do the same work. So the writer reads a value, such as a
partition's offset, works out its changes, and sends both to guarded_write.lua. Redis runs that
script with nothing in between, and makes the changes only if the value is still the same:

    worker A   reads offset 100 ──────────────── writes, expecting 100: refused
    worker B        reads offset 100 ── writes, expecting 100: stored, and the offset is 150

Worker A then reads the offset again, and finds that its batch is stored. Three more guards work the
same way. The state must still have the id that the writer opened. Reads can join only a step that
is not sealed. And a failover can lose the newest writes, so a step is sealed only if the offsets
that allowed it are still there, and closed only if its seal is.

A set's members cost twice as much inside a script, so they go in a plain SADD. That cannot be
refused, and so it adds to a key of its own, between two calls of the script in one transaction:

                  the guards hold                  they do not
    script        renames the set to that key      leaves the set alone
    SADD          adds to the set                  makes a new set
    script        renames it back, and writes      deletes the new set

A script also copies and hashes each of its arguments, so long strings go the same way.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from itertools import chain
from typing import Any

import numpy as np
import orjson
from redis.asyncio import Redis
from redis.exceptions import ResponseError

from mfdvd.timebase import Ints

_SCRIPT = (files(__package__) / "guarded_write.lua").read_bytes()
# A member of a set, as Redis's protocol has it.
_MEMBER = np.dtype([("length", "S4"), ("member", "<i8"), ("end", "S2")])
# Redis before 7.0 takes about a million arguments in a command.
_MOST_MEMBERS = 100_000
_LONG, _PORTION_BYTES = 1000, 1 << 19
_Buffer = bytes | memoryview


@dataclass
class Writes:
    """Each command's key comes right after its name. The next three fields are by key."""

    commands: list[Sequence[object]] = field(default_factory=list)
    sets: dict[str, Ints] = field(default_factory=dict)
    appended: dict[str, bytes] = field(default_factory=dict)
    strings: dict[str, bytes] = field(default_factory=dict)
    expect: dict[str, str] = field(default_factory=dict)
    # Fields that must have come this far: a partition's offset, or a time.
    at_least: dict[str, int] = field(default_factory=dict)
    # The earliest step that must still be open.
    unsealed_ms: int | None = None

    @property
    def lent_keys(self) -> list[str]:
        return [*self.sets, *self.appended, *self.strings]


async def write(redis: Redis, state_key: str, state_id: str, writes: Writes) -> int:
    """Return what the script does. Raises `RedisError`."""
    values: list[bytes] = []

    def argument(given: object) -> str | int:
        # As text, because Lua would round a long number.
        if len(text := str(given)) < _LONG:
            return text
        values.append(text.encode())
        return len(values) + 1

    lent = {key: f"{key}:lent" for key in writes.lent_keys}
    guards: dict[str, object] = {"id": state_id, "expect": writes.expect, "lent": lent}
    guards["at_least"] = writes.at_least
    guards |= {} if writes.unsealed_ms is None else {"unsealed": writes.unsealed_ms}
    commands = [list(map(argument, command)) for command in writes.commands]
    # By its text and not its hash, since the plain commands would run though a server lacked it.
    script = b"EVAL", _SCRIPT, b"1", state_key.encode()
    requests = [_request(*script, orjson.dumps(guards | {"commands": commands}), *values)]
    if lent:
        plain = [part for key, own in writes.sets.items() for part in _sadds(lent[key], own)]
        for name, strings in ((b"APPEND", writes.appended), (b"SET", writes.strings)):
            plain += [_request(name, lent[key].encode(), own) for key, own in strings.items()]
        lending = _request(*script, orjson.dumps(guards | {"lend": True}))
        requests = [lending, *plain, *requests]
    return int((await _transaction(redis, requests))[-1])


async def _transaction(redis: Redis, requests: Sequence[Sequence[_Buffer]]) -> list[Any]:
    """redis-py's pipeline would take longer over the members than Redis does."""
    pool: Any = redis.connection_pool
    connection, requests = await pool.get_connection(), [_MULTI, *requests, _EXEC]
    try:
        for portion in _portions(chain(*requests)):
            await connection.send_packed_command(portion)
        for _ in requests:
            answers: list[Any] = await connection.read_response()
    except BaseException:
        await connection.disconnect(nowait=True)  # Answers may still be on their way.
        raise
    finally:
        await pool.release(connection)
    for answer in answers:
        if isinstance(answer, ResponseError):
            raise answer
    return answers


def _portions(pieces: Iterable[_Buffer]) -> Iterator[list[_Buffer]]:
    """asyncio copies what it is given twice over, and a large city's step has tens of megabytes."""
    portion, size = list[_Buffer](), 0
    for piece in (memoryview(own) for own in pieces):
        for at in range(0, len(piece), _PORTION_BYTES):
            portion.append(piece[at : at + _PORTION_BYTES])
            if (size := size + len(portion[-1])) >= _PORTION_BYTES:
                yield portion
                portion, size = [], 0
    if portion:
        yield portion


def _sadds(key: str, members: Ints) -> Iterator[list[_Buffer]]:
    arguments = np.empty(len(members), _MEMBER)
    arguments["length"], arguments["member"], arguments["end"] = b"$8\r\n", members, b"\r\n"
    for at in range(0, len(members), _MOST_MEMBERS):
        part = arguments[at : at + _MOST_MEMBERS]
        yield [*_request(b"SADD", key.encode(), more=len(part)), part.view(np.uint8).data]


def _request(*words: bytes, more: int = 0) -> list[_Buffer]:
    """Return a command in pieces, so that no long word is copied. `more` words will follow."""
    pieces: list[_Buffer] = [b"*%d\r\n" % (len(words) + more)]
    for word in words:
        pieces += [b"$%d\r\n" % len(word), word, b"\r\n"]
    return pieces


_MULTI, _EXEC = _request(b"MULTI"), _request(b"EXEC")
