"""Requests of Kafka's protocol that aiokafka lacks."""

from io import BytesIO
from typing import Any, NamedTuple

from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.group import HeartbeatRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.types import (
    Array,
    Boolean,
    CompactArray,
    CompactString,
    Int8,
    Int16,
    Int32,
    Schema,
    String,
    TaggedFields,
)

_TOPIC_RESOURCE, _SET, _NOT_ASKED = 2, 0, -(2**31)
# Each right's bit in the answer. Describe is listed so that a user who may neither read nor write
# still has some right: an empty set means that the broker did not say.
_RIGHTS = {"Read": 3, "Write": 4, "Describe": 8}
_TEXT, _COMPACT_TEXT, _TAGS = String("utf-8"), CompactString("utf-8"), ("tags", TaggedFields)


class Topic(NamedTuple):
    """`id` changes when a topic is made again. It and `rights` are None where a broker is old."""

    name: str
    error_code: int
    id: str | None
    # For each partition: its leader, and how many copies it has.
    leaders: dict[int, int]
    copies: list[int]
    rights: frozenset[str] | None


def rights_in(bits: int) -> frozenset[str] | None:
    if bits in (_NOT_ASKED, 0, -1):
        return None
    return frozenset(right for right, bit in _RIGHTS.items() if bits >> bit & 1)


async def describe(admin: AIOKafkaAdminClient, names: list[str], *, rights: bool) -> list[Topic]:
    """Unlike aiokafka's own, this never makes the broker create a topic."""
    try:
        answer = await admin._send_request(_Metadata(names, rights))
    except NotImplementedError:
        answer = await admin._send_request(MetadataRequest(names, False))
    return [
        Topic(
            topic["topic"],
            topic["error_code"],
            topic["id"].hex() if any(topic.get("id", b"")) else None,
            {part["partition"]: part["leader"] for part in topic["partitions"]},
            [len(part["replicas"]) for part in topic["partitions"]],
            rights_in(topic.get("rights", _NOT_ASKED)),
        )
        for topic in answer.to_object()["topics"]
    ]


async def set_config(admin: AIOKafkaAdminClient, topic: str, name: str, value: str) -> int:
    """Return the error code. aiokafka's own request would reset the topic's other settings."""
    answer = await admin._send_request(_Alter(topic, name, value))
    return int(answer.responses[0][0])


async def wake_group(admin: AIOKafkaAdminClient, group: str) -> None:
    """The embedded broker lists dead members until a request comes. This one changes nothing."""
    nobody = HeartbeatRequest(group, -1, "nobody")
    await admin._send_request(nobody, await admin.find_coordinator(group))


class _Uuid:
    @staticmethod
    def encode(value: bytes) -> bytes:
        return value

    @staticmethod
    def decode(data: BytesIO) -> bytes:
        return data.read(16)


class _MetadataAnswer(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 3, 10
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        (
            "brokers",
            CompactArray(
                ("node", Int32),
                ("host", _COMPACT_TEXT),
                ("port", Int32),
                ("rack", _COMPACT_TEXT),
                _TAGS,
            ),
        ),
        ("cluster_id", _COMPACT_TEXT),
        ("controller", Int32),
        (
            "topics",
            CompactArray(
                ("error_code", Int16),
                ("topic", _COMPACT_TEXT),
                ("id", _Uuid),
                ("is_internal", Boolean),
                (
                    "partitions",
                    CompactArray(
                        ("error_code", Int16),
                        *((name, Int32) for name in ("partition", "leader", "epoch")),
                        *((name, CompactArray(Int32)) for name in ("replicas", "isr", "offline")),
                        _TAGS,
                    ),
                ),
                ("rights", Int32),
                _TAGS,
            ),
        ),
        ("cluster_rights", Int32),
        _TAGS,
    )


class _MetadataV10(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, FLEXIBLE_VERSION, RESPONSE_TYPE = 3, 10, True, _MetadataAnswer
    SCHEMA = Schema(
        ("topics", CompactArray(("id", _Uuid), ("topic", _COMPACT_TEXT), _TAGS)),
        *((name, Boolean) for name in ("create", "cluster_rights", "topic_rights")),
        _TAGS,
    )


class _Metadata(Request[_MetadataV10]):  # type: ignore[misc]
    API_KEY = 3

    def __init__(self, names: list[str], rights: bool) -> None:
        self._fields: tuple[Any, ...] = (
            [(bytes(16), n, {}) for n in names],
            False,
            False,
            rights,
            {},
        )

    def build(self, request_struct_class: Any) -> Any:
        return request_struct_class(*self._fields)


class _AlterAnswer(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 44, 0
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        (
            "responses",
            Array(("error_code", Int16), ("why", _TEXT), ("type", Int8), ("name", _TEXT)),
        ),
    )


class _AlterV0(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, RESPONSE_TYPE = 44, 0, _AlterAnswer
    _CHANGES = Array(("name", _TEXT), ("operation", Int8), ("value", _TEXT))
    SCHEMA = Schema(
        ("resources", Array(("type", Int8), ("name", _TEXT), ("changes", _CHANGES))),
        ("validate_only", Boolean),
    )


class _Alter(Request[_AlterV0]):  # type: ignore[misc]
    API_KEY = 44

    def __init__(self, topic: str, name: str, value: str) -> None:
        self._resource = _TOPIC_RESOURCE, topic, [(name, _SET, value)]

    def build(self, request_struct_class: Any) -> Any:
        return request_struct_class([self._resource], False)
