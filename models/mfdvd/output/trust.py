"""Which state, and which window, to go by. The alerts, the metrics and the page all ask here."""

from collections.abc import Iterable

from mfdvd.estimates.saturation import USUAL_CRITICAL_DELAY
from mfdvd.output.message import Message
from mfdvd.output.states import CALM, UNKNOWN


def trusted_state(message: Message) -> str:
    """Return the state to show and to alert on.

    Once saturation has dropped out, even `critical` may be an oversaturated city's falling ratio.
    The topic may also hold messages of an earlier release, which called a jam's low ratio calm.
    """
    if message["saturation"] is not None:
        return message["state"]
    dropped_out = "no_critical_load" not in message["flags"]
    jammed = message["state"] in CALM and (message["delay"] or 0) >= USUAL_CRITICAL_DELAY
    return UNKNOWN if dropped_out or jammed else message["state"]


def leading(messages: Iterable[Message]) -> Message:
    """Choose the window that speaks for a region: the shortest that its model serves best."""

    def lacks(message: Message) -> tuple[bool, bool, bool, int]:
        flags = message["flags"]
        no_load = "no_critical_load" in flags
        no_number = no_load and "no_critical_volume" in flags
        return "no_model" in flags, no_number, no_load, message["window_minutes"]

    return min(messages, key=lacks)
