"""Which window to go by. The alerts, the metrics and the page all ask here."""

from collections.abc import Iterable

from mfdvd.output.message import Message


def leading(messages: Iterable[Message]) -> Message:
    """Choose the window that speaks for a region: the shortest that its model serves best."""

    def lacks(message: Message) -> tuple[bool, bool, bool, int]:
        flags = message["flags"]
        no_load = "no_critical_load" in flags
        no_number = no_load and "no_critical_volume" in flags
        return "no_model" in flags, no_number, no_load, message["window_minutes"]

    return min(messages, key=lacks)
