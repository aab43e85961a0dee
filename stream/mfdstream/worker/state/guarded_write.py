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

A script also copies and hashes each of its arguments, so long strings go the same way, by SET.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

import numpy as np
import orjson
from redis.asyncio import Redis
from redis.exceptions import NoScriptError, ResponseError

_SCRIPT = (files(__package__) / "guarded_write.lua").read_text()
MEMBER_BYTES = 16
_ARGUMENT = np.dtype([("length", "S5"), ("member", f"V{MEMBER_BYTES}"), ("end", "S2")])
# Redis before 7.0 takes about a million arguments in a command.
_MOST_MEMBERS = 100_000
_LONG = 1000


@dataclass
class Writes:
    """Each command's key comes right after its name. `sets` holds members end to end."""

    commands: list[Sequence[object]] = field(default_factory=list)
    sets: dict[str, bytes] = field(default_factory=dict)
    strings: dict[str, bytes] = field(default_factory=dict)
    expect: dict[str, str] = field(default_factory=dict)
    # Fields that must have come this far: a partition's offset, or a time.
    at_least: dict[str, int] = field(default_factory=dict)
    # The earliest step that must still be open.
    unsealed_ms: int | None = None


class GuardedWriter:
    def __init__(self, redis: Redis, state_key: str, expiry_seconds: int) -> None:
        self._redis, self._state_key, self._expiry_seconds = redis, state_key, expiry_seconds
        self._script = redis.register_script(_SCRIPT)

    async def write(self, state_id: str, writes: Writes) -> int:
        """Return what the script does. Raises `RedisError`."""
        values: list[bytes | str] = []

        def argument(given: object) -> str | int:
            # As text, because Lua would round a long number.
            text = given if isinstance(given, bytes) else str(given)
            if isinstance(text, str) and len(text) < _LONG:
                return text
            values.append(text)
            return len(values) + 1

        lent = {key: f"{key}:lent" for key in (*writes.sets, *writes.strings)}
        guards: dict[str, object] = {"id": state_id, "expect": writes.expect, "lent": lent}
        guards["at_least"] = writes.at_least
        guards |= {} if writes.unsealed_ms is None else {"unsealed": writes.unsealed_ms}
        commands = [list(map(argument, command)) for command in writes.commands]
        arguments = [orjson.dumps(guards | {"commands": commands}), *values]
        if not lent:
            return int(await self._script([self._state_key], arguments))
        plain = [part for key, own in writes.sets.items() for part in _sadds(lent[key], own)]
        plain += [_command("SET", lent[key], own) for key, own in writes.strings.items()]
        # A server that lacks the script still runs these, and the writer may die before it repeats.
        plain += [_command("EXPIRE", key, b"%d" % self._expiry_seconds) for key in lent.values()]
        lending = orjson.dumps(guards | {"lend": True})
        try:
            return await self._transaction(lending, plain, arguments)
        except NoScriptError:
            await self._redis.script_load(_SCRIPT)
            return await self._transaction(lending, plain, arguments)

    async def _transaction(
        self, lending: bytes, plain: Sequence[bytes], arguments: Sequence[bytes | str]
    ) -> int:
        """redis-py's pipeline would take longer over the members than Redis does."""
        pool: Any = self._redis.connection_pool
        connection, call = await pool.get_connection(), ("EVALSHA", self._script.sha, 1)
        try:
            before = [("MULTI",), (*call, self._state_key, lending)]
            after = [(*call, self._state_key, *arguments), ("EXEC",)]
            request = (
                *connection.pack_commands(before),
                *plain,
                *connection.pack_commands(after),
            )
            await connection.send_packed_command(request)
            for _ in range(len(before) + len(plain) + len(after)):
                answers = await connection.read_response()
        except BaseException:
            await connection.disconnect(nowait=True)  # Answers may still be on their way.
            raise
        finally:
            await pool.release(connection)
        for answer in answers:
            if isinstance(answer, ResponseError):
                raise answer
        return int(answers[-1])


def _sadds(key: str, members: bytes) -> list[bytes]:
    """Return the commands as Redis's protocol has them."""
    arguments = np.empty(len(members) // MEMBER_BYTES, _ARGUMENT)
    arguments["length"], arguments["end"] = b"$%d\r\n" % MEMBER_BYTES, b"\r\n"
    arguments["member"] = np.frombuffer(members, _ARGUMENT["member"])
    head, name = b"*%d\r\n$4\r\nSADD\r\n$%d\r\n%b\r\n", key.encode()
    parts = (arguments[at : at + _MOST_MEMBERS] for at in range(0, len(arguments), _MOST_MEMBERS))
    return [head % (len(part) + 2, len(name), name) + part.tobytes() for part in parts]


def _command(name: str, key: str, value: bytes) -> bytes:
    parts = (name.encode(), key.encode(), value)
    return b"*3\r\n" + b"".join(b"$%d\r\n%b\r\n" % (len(part), part) for part in parts)
