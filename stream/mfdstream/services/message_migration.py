"""Bring the messages and alerts of earlier releases up to today's, as they are read back.

Releases have only added fields, so each one that a record lacks gets the value that says nothing.
"""

from typing import Any

from mfdvd.output.alerts import Alert
from mfdvd.output.message import Message


def current_message(stored: dict[str, Any]) -> dict[str, Any]:
    return _filled(stored, Message, gates=[])


def current_alert(stored: dict[str, Any]) -> dict[str, Any]:
    return _filled(stored, Alert, summary="", roads=[], gates=[], action="")


def _filled(stored: dict[str, Any], kind: Any, **empty: object) -> dict[str, Any]:
    if not (lacking := kind.__required_keys__ - stored.keys()):
        return stored
    return stored | {name: empty.get(name) for name in kind.__annotations__ if name in lacking}
