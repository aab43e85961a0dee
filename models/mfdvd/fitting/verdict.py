"""The last stage: judge whether a model can go live, and if not, why not and what to do."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from mfdvd.fitting.camera_set import WIDEST, Spread
from mfdvd.fitting.correct import FeedGaps
from mfdvd.fitting.critical_point import FEWEST_WINDOWS
from mfdvd.fitting.window_fit import Fit, Reason, WindowFit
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


def judge(fit: Fit) -> Fit:
    """Give the model its verdict, and the fit the reasons for it, with the gravest first."""
    leave_out = "Add days, or leave that length out of --window."
    reasons = [Reason(f"There is {failure}.", leave_out) for failure in fit.failures.values()]
    reasons += _about_lags(fit.sensors.feed_gaps, len(fit.model.days or ())) if fit.sensors else ()
    for minutes, window in fit.windows.items():
        reasons += _about_point(window)
        if window.point and window.curve.critical_volume is None:
            reasons.append(
                Reason(f"There is no V*, and no ratio, at {minutes} minutes.", leave_out)
            )
    reasons += _about_spread(fit.spread) if fit.spread else ()
    reasons += _about_width(fit.windows[min(fit.windows)])
    reasons += _about_forecast(fit.forecast_errors)
    reasons = sorted(dict.fromkeys(reasons), key=lambda reason: reason.verdict != "not_ready")
    verdict = reasons[0].verdict if reasons else "ready"
    return replace(fit, model=fit.model.model_copy(update={"verdict": verdict}), reasons=reasons)


def error_ahead(by_basis: Mapping[str, Mapping[int, ForecastError]]) -> ForecastError | None:
    """Return the error at 30 minutes of the forecast that a usual day gets."""
    return (by_basis.get("usual_day") or by_basis.get("trend") or {}).get(_AHEAD_MINUTES)


def _about_lags(gaps: FeedGaps, days: int) -> Iterator[Reason]:
    """A calm day shows no lag, so one that shows on many days is taken to be there on all."""
    if len(gaps.lags) > _MOST_LAGGING_DAYS * days:
        yield Reason(gaps.lags_in_words, f"{CHECK_ZONES.capitalize()}.", "not_ready")


def _about_spread(spread: Spread) -> Iterator[Reason]:
    if spread.is_thin:
        yield Reason(
            "The sensors are too few or too bunched to stand for the region: its "
            f"{spread.cameras:,} cameras tell as much as {spread.telling:.0f} that share the delay "
            "evenly.",
            f"Add cameras on the roads around {some(spread.crowded)}, where half of the delay is.",
        )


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
