"""Whether a model can go live, and if not, why not and what to do."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from mfdvd.fitting.critical_point import FEWEST_WINDOWS
from mfdvd.fitting.feed_gaps import FeedGaps
from mfdvd.fitting.spread import WIDEST, Spread
from mfdvd.fitting.window_fit import WindowFit
from mfdvd.forecast.errors import ForecastError
from mfdvd.labels import some
from mfdvd.model import Verdict
from mfdvd.sensors.feed_faults import CHECK_ZONES

VERDICT_WORDS: dict[Verdict, str] = {
    "ready": "The model is ready to publish.",
    "provisional": "The model is provisional. It is usable, and its messages will be flagged.",
    "not_ready": "The model is not ready. Publishing it takes --force.",
}
# An interval's high end over its low end.
_USELESS = 5.0
_AHEAD_MINUTES, _MOST_LAGGING_DAYS = 30, 0.25
_MORE_DAYS = (
    "Add days with heavier traffic, or state the point with --critical-volume or --critical-delay."
)

ForecastErrors = Mapping[int, Mapping[str, Mapping[int, ForecastError]]]


class Reason(NamedTuple):
    why: str
    next_step: str
    verdict: Verdict = "provisional"


def verdict_of(reasons: Sequence[Reason]) -> Verdict:
    if any(reason.verdict == "not_ready" for reason in reasons):
        return "not_ready"
    return "provisional" if reasons else "ready"


def reasons_against(
    windows: Mapping[int, WindowFit],
    failures: Mapping[int, str],
    spread: Spread | None,
    forecasts: ForecastErrors,
) -> list[Reason]:
    """The gravest come first."""
    leave_out = "Add days, or leave that length out of --window."
    reasons = [Reason(f"There is {failure}.", leave_out) for failure in failures.values()]
    for minutes, window in windows.items():
        reasons += _about_point(window)
        if window.point and window.curve.critical_volume is None:
            reasons.append(
                Reason(f"There is no V*, and no ratio, at {minutes} minutes.", leave_out)
            )
    if spread and spread.is_thin:
        why = (
            "The sensors are too few or too bunched to stand for the region: its "
            f"{spread.cameras:,} cameras tell as much as {spread.telling:.0f} that share the delay "
            "evenly."
        )
        where = (
            f"Add cameras on the roads around {some(spread.crowded)}, where half of the delay is."
        )
        reasons.append(Reason(why, where))
    reasons += _about_width(windows[min(windows)])
    reasons += _about_forecast(forecasts)
    return sorted(dict.fromkeys(reasons), key=lambda reason: reason.verdict != "not_ready")


def reasons_of_feed(gaps: FeedGaps, days: int) -> list[Reason]:
    """A calm day shows no lag, so one that shows on many days is taken to be there on all."""
    if len(gaps.lags) <= _MOST_LAGGING_DAYS * days:
        return []
    return [Reason(gaps.lags_in_words, f"{CHECK_ZONES.capitalize()}.", "not_ready")]


def error_ahead(by_basis: Mapping[str, Mapping[int, ForecastError]]) -> ForecastError | None:
    """Return the error at 30 minutes of the forecast that a usual day gets."""
    return (by_basis.get("usual_day") or by_basis.get("trend") or {}).get(_AHEAD_MINUTES)


def _about_point(window: WindowFit) -> Iterator[Reason]:
    if not ((point := window.point) and (load := window.curve.load)):
        why = (
            f"Fewer than {FEWEST_WINDOWS} usable windows show traffic building up, which is too "
            "few to find the critical point. The model gives no saturation."
        )
        yield Reason(why, "Add more days.", "not_ready")
        return
    bounds = f"{point.low / point.load:.0%} to {point.high / point.load:.0%} of the estimate"
    if point.basis == "short":
        why = (
            "Flow never fell as the load rose, so the history does not show the critical point. "
            f"It is guessed from other cities, and may be {bounds}."
        )
        yield Reason(why, _MORE_DAYS)
    elif point.basis == "unconfirmed":
        why = "Flow fell past its peak on only one day, which an incident could have caused."
        yield Reason(f"{why} The critical point may be {bounds}.", _MORE_DAYS)
    elif point.basis == "placed" and _width(point.low, point.high, load.error) > WIDEST:
        yield Reason(f"The days disagree on the critical point: it may be {bounds}.", _MORE_DAYS)


def _about_width(window: WindowFit) -> Iterator[Reason]:
    if (load := window.curve.load) and load.low and load.high:
        factor = math.sqrt(_width(load.low, load.high, load.error))
        if factor**2 > _USELESS:
            why = f"Saturation may be off by a factor of {factor:.1f} either way."
            yield Reason(why, "Mend what the other reasons name.", "not_ready")


def _about_forecast(forecasts: ForecastErrors) -> Iterator[Reason]:
    found = error_ahead(forecasts[min(forecasts)]) if forecasts else None
    if found and found["error"] > found["no_change_error"]:
        yield Reason(
            f"On days left out, the forecast at {_AHEAD_MINUTES} minutes is worse than guessing "
            "that nothing changes.",
            "Add whole weeks, and name unusual days with --holiday.",
        )


def _width(low: float, high: float, error: float | None) -> float:
    """Of a saturation's interval, given that of the critical load."""
    return math.exp(2 * math.hypot(error or 0, math.log(high / low) / 2))
