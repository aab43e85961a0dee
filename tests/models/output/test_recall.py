from mfdvd.output.alerts import Alerts
from mfdvd.timebase import MINUTE_MS
from rig.traffic import message


def test_a_long_episode_is_not_announced_again_by_a_closer_that_recalls_only_its_end():
    def alerts():
        return Alerts([1], 15 * MINUTE_MS, ["overload_expected"])

    # The cause pauses for one minute, which is just where the recalled messages begin.
    fields = {"forecast": None, "usual": None}
    messages = [
        message(minute, 0.5, minutes_to_critical=None if minute == 40 else 20, **fields)
        for minute in range(60)
    ]
    sent = alerts().after(messages)
    assert [alert["kind"] for alert in sent] == ["overload_expected"]
    (later := alerts()).recall(sent, messages[40:50])
    assert later.after(messages[50:]) == []
