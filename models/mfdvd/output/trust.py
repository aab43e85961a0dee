"""Which state, and which window, to go by. The alerts, the metrics and the page all ask here."""

from collections.abc import Iterable

from mfdvd.estimates.saturation import jam_slowdown
from mfdvd.output.message import Message
from mfdvd.output.states import UNKNOWN

CALM = ("free", "busy")


def trusted_state(message: Message) -> str:
    """Without saturation, the state rests on the ratio, which reads calm in a jam."""
    if message["saturation"] is not None:
        return message["state"]
    dropped_out = "no_critical_load" not in message["flags"]
    jammed = message["state"] in CALM and (message["delay"] or 0) >= jam_slowdown([])
    return UNKNOWN if dropped_out or jammed else message["state"]


def leading(messages: Iterable[Message]) -> Message:
    """Choose the window that speaks for a region: the shortest that its model serves best."""

    def lacks(message: Message) -> tuple[bool, bool, bool, int]:
        flags = message["flags"]
        no_load = "no_critical_load" in flags
        no_number = no_load and "no_critical_volume" in flags
        return "no_model" in flags, no_number, no_load, message["window_minutes"]

    return min(messages, key=lacks)
