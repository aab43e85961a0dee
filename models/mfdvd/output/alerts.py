"""The few changes in a region's messages that someone should be told of.

Bad news goes out at once, and good news only once it has lasted.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Literal, NotRequired, TypedDict

from mfdvd.output.advice import Road, Signposts, action_for
from mfdvd.output.episodes import EPISODES, Episode, ExtraKind, earliest_minutes
from mfdvd.output.flags import FLAG_WORDS, MODEL_FLAGS
from mfdvd.output.limits import Gate
from mfdvd.output.message import Message, leading
from mfdvd.output.road_notices import RoadNotices
from mfdvd.output.states import STATE_FROM, UNKNOWN
from mfdvd.timebase import HOUR_MS, from_rfc3339

SCHEMA = 1
_REMIND_MS, _ROADS_IN_WORDS = HOUR_MS, 3
_GRIDLOCK_WORDS = "The ratio is low, but the roads may be jammed, which it cannot see."

Kind = Literal["state", "untrustworthy", "recovered"] | ExtraKind
CHANGES_OF_STATE = ("state", "untrustworthy", "recovered")


class Alert(TypedDict):
    schema: int
    id: str
    region: str
    kind: Kind
    state: str
    previous_state: str | None
    window_minutes: int
    window_end: str
    saturation: float | None
    ratio: float | None
    delay: float | None
    model_version: str | None
    flags: list[str]
    summary: str
    roads: list[Road]
    # Those of the message, while traffic should be held.
    gates: list[Gate]
    action: str
    link: str | None
    # Only the extra kinds have these.
    usual: NotRequired[float | None]
    minutes_to_critical: NotRequired[int | None]
    earliest_minutes_to_critical: NotRequired[int | None]


class Alerts:
    """Takes messages in order. A step that it has had, or has not all of, is passed over."""

    def __init__(
        self, window_minutes: Sequence[int], hold_ms: int, extra: Iterable[ExtraKind] = ()
    ) -> None:
        self._lengths, kinds = set(window_minutes), sorted(set(extra))
        self._regions: defaultdict[str, _RegionAlerts] = defaultdict(lambda: _RegionAlerts(hold_ms))
        self._episodes: defaultdict[str, dict[Kind, Episode]] = defaultdict(
            lambda: {kind: EPISODES[kind](hold_ms) for kind in kinds}
        )

    def recall(self, alerts: Iterable[Alert], messages: Iterable[Message]) -> None:
        """Go on from what has been published."""
        for alert in sorted(alerts, key=lambda alert: alert["window_end"]):
            if alert["kind"] in CHANGES_OF_STATE:
                self._regions[alert["region"]].note(alert)
            elif episode := self._episodes[alert["region"]].get(alert["kind"]):
                episode.announced(alert["window_end"])
        for message in self._leaders(messages):
            self._regions[message["region"]].news(message)
            for episode in self._episodes[message["region"]].values():
                # Alerts go out before their messages, so one that was not sent was no news.
                if episode.news(message):
                    episode.announced(message["window_end"])

    def after(self, messages: Iterable[Message]) -> list[Alert]:
        alerts = []
        for message in self._leaders(messages):
            region = self._regions[message["region"]]
            if state := region.news(message):
                alerts.append(_change_of_state(message, state, region.last))
                region.note(alerts[-1])
            for kind, episode in self._episodes[message["region"]].items():
                if headline := episode.news(message):
                    alerts.append(_extra(message, kind, headline, region.last))
                    episode.announced(message["window_end"])
        return alerts

    def _leaders(self, messages: Iterable[Message]) -> list[Message]:
        steps: defaultdict[tuple[str, str], dict[int, Message]] = defaultdict(dict)
        for message in messages:
            if (minutes := message["window_minutes"]) in self._lengths:
                steps[message["window_end"], message["region"]].setdefault(minutes, message)
        whole = (step for _, step in sorted(steps.items()) if step.keys() == self._lengths)
        return [leading(step.values()) for step in whole]


class _RegionAlerts:
    def __init__(self, hold_ms: int) -> None:
        self._hold_ms = hold_ms
        self.last: Alert | None = None
        self._last_known: Alert | None = None
        self._seen_end = ""
        self._better_since_ms: int | None = None

    def note(self, alert: Alert) -> None:
        self.last, self._seen_end, self._better_since_ms = alert, alert["window_end"], None
        if alert["state"] != UNKNOWN:
            self._last_known = alert

    def news(self, message: Message) -> str | None:
        """Return the state to announce, if there is one."""
        if message["window_end"] <= self._seen_end:
            return None
        self._seen_end = message["window_end"]
        since_ms, self._better_since_ms = self._better_since_ms, None
        state = message["state"]
        known = self.last["flags"] if self.last else ()
        is_outdated = bool(MODEL_FLAGS.intersection(message["flags"]).difference(known))
        if is_outdated and state != UNKNOWN and state == (self.last or message)["state"]:
            return state
        if self.last is None:
            return None if state == "free" or "warming_up" in message["flags"] else state
        if state == self.last["state"]:
            lasted_ms = from_rfc3339(message["window_end"]) - from_rfc3339(self.last["window_end"])
            return state if state == "oversaturated" and lasted_ms >= _REMIND_MS else None
        # After an outage, only an overload that nobody has heard of yet cuts the wait short.
        floor = STATE_FROM["busy"] if self.last["state"] == UNKNOWN else 0
        if state == UNKNOWN or STATE_FROM[state] > max(self._known_level, floor):
            return state
        if self._may_be_gridlock(message):
            return None
        end_ms = from_rfc3339(message["window_end"])
        self._better_since_ms = since_ms or end_ms
        return state if end_ms - self._better_since_ms >= self._hold_ms else None

    @property
    def _known_level(self) -> float:
        return STATE_FROM[self._last_known["state"]] if self._last_known else 0

    def _may_be_gridlock(self, message: Message) -> bool:
        """A ratio that falls once the congestion feed has died is no all-clear."""
        had_feed = self._last_known is not None and self._last_known["delay"] is not None
        return had_feed and message["saturation"] is None and message["delay"] is None


def located(alert: Alert, notices: RoadNotices, signposts: Signposts) -> Alert:
    """Say where, if the roads of the alert's own time are still known."""
    is_calm = alert["kind"] in CHANGES_OF_STATE and alert["state"] == "free"
    roads = None if is_calm else notices.at(alert["window_end"], alert["region"])
    alert["roads"], alert["link"] = (
        signposts.worst(roads) if roads else [],
        signposts.link(alert["region"]),
    )
    if worst := alert["roads"][:_ROADS_IN_WORDS]:
        named = "; ".join(f"{road['name']} ({road['delay']:.1f}×)" for road in worst)
        alert["summary"] += f" The worst roads, with travel time over free flow: {named}."
    if limits := signposts.limits(alert["gates"]):
        alert["action"] += f" {limits}"
    return alert


def _is_low_ratio_alone(message: Message) -> bool:
    ratio = message["ratio"]
    return message["saturation"] is None and ratio is not None and ratio < STATE_FROM["critical"]


def _change_of_state(message: Message, state: str, last: Alert | None) -> Alert:
    region, previous = message["region"], last and last["state"]
    kind: Kind = "state"
    number = "ratio" if message["saturation"] is None else "saturation"
    news = f"{state}, at a {number} of {message['saturation'] or message['ratio'] or 0:.2f}."
    if state == UNKNOWN:
        kind, headline = "untrustworthy", f"{region}: the data cannot be trusted."
        headline += f" {_GRIDLOCK_WORDS}" * _is_low_ratio_alone(message)
    elif previous == UNKNOWN:
        kind, headline = "recovered", f"{region}: the data are back, and the state is {news}"
    else:
        headline = f"{region} is {'still' if state == previous else 'now'} {news}"
    return _alert(message, kind, state, headline, last)


def _extra(message: Message, kind: Kind, headline: str, last: Alert | None) -> Alert:
    alert = _alert(message, kind, message["state"], headline, last)
    alert["usual"], alert["minutes_to_critical"] = message["usual"], message["minutes_to_critical"]
    alert["earliest_minutes_to_critical"] = earliest_minutes(message)
    return alert


def _alert(message: Message, kind: Kind, state: str, headline: str, last: Alert | None) -> Alert:
    region, news = message["region"], state if kind in CHANGES_OF_STATE else kind
    return {
        "schema": SCHEMA,
        "id": f"{region}/{message['window_end']}/{news}",
        "region": region,
        "kind": kind,
        "state": state,
        "previous_state": last["state"] if last else None,
        "window_minutes": message["window_minutes"],
        "window_end": message["window_end"],
        "saturation": message["saturation"],
        "ratio": message["ratio"],
        "delay": message["delay"],
        "model_version": message["model_version"],
        "flags": message["flags"],
        "summary": " ".join([headline, *(FLAG_WORDS.get(f, f) for f in message["flags"])]),
        "roads": [],
        "gates": message["gates"] if news in ("critical", "oversaturated") else [],
        "action": action_for(news, message["flags"]),
        "link": None,
    }
