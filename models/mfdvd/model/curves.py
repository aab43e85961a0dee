"""The fundamental diagram of each window length, and its critical point."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mfdvd.model.fields import Name, Positive, Section
from mfdvd.paper.curve import critical_volume

# Lets a stated V* be a rounded one.
_PEAK_TOLERANCE = 0.005

# What the critical load rests on: a fall of traffic past it on several days, a fall
# on one day only, a history that stops short of it, or the user's word.
Basis = Literal["placed", "unconfirmed", "short", "stated"]


class UsualFlow(Section):
    """The history's reads an hour at each slowdown of busy traffic. output/drift.py applies it."""

    slowdowns: list[Positive] = Field(min_length=2, max_length=100)
    flows: list[Positive]

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if len(self.flows) != len(self.slowdowns) or self.slowdowns != sorted(self.slowdowns):
            raise ValueError("the slowdowns must rise, and each needs a flow")
        return self


class CriticalLoad(Section):
    """Where traffic flows best. The load is a window's `flow` times its `delay`."""

    flow: Literal["reads", "volume"]
    delay: Literal["scaled_slowdown", "delay"]
    critical_load: Positive
    critical_delay: Positive
    low: Positive | None = None
    high: Positive | None = None
    highest_load: Positive
    basis: Basis | None = None
    # How far a window's load may be from proportional to its vehicles: a logarithm, at 90%.
    error: Annotated[float, Field(ge=0, le=5)] | None = None
    # In a jam, how far the saturation moves from the load towards the slowdown alone.
    spill: Annotated[float, Field(ge=0, le=1)] | None = None
    # A window's flow against saturation: the corners of the fitted curve, and a cubic through
    # them with its highest power first.
    points: list[Annotated[list[float], Field(min_length=2, max_length=2)]] | None = None
    shape: Annotated[list[float], Field(min_length=3, max_length=3)] | None = None

    @property
    def extrapolated(self) -> bool:
        """Whether the history stops short of showing the flow past its peak."""
        if self.basis:
            return self.basis in ("unconfirmed", "short")
        return self.high is None or self.high > self.highest_load

    @model_validator(mode="after")
    def _inside_its_interval(self) -> Self:
        low, high = self.low or math.inf, self.high or 0
        if self.error is not None and not low <= self.critical_load <= high:
            raise ValueError("an error needs low and high, on either side of critical_load")
        return self


class Curve(Section):
    """G for one window length, and how well it fitted."""

    a: float
    b: float
    c: float
    critical_volume: float | None = None
    critical_volume_low: Positive | None = None
    critical_volume_high: Positive | None = None
    tau0: list[float | None] | None = None
    r2: float | None = None
    placebo_r2: float | None = None
    rmse: float | None = None
    smape: float | None = None
    samples: int | None = None
    highest_volume: float | None = None
    thinning: Annotated[float, Field(ge=0, le=3)] | None = None
    load: CriticalLoad | None = None

    @property
    def volume_extrapolated(self) -> bool:
        if self.load and self.load.basis == "stated":
            return False
        return round(self.critical_volume or 0, 3) > (self.highest_volume or math.inf)

    @property
    def extrapolated(self) -> bool:
        """Whether V* or the critical load lies beyond all that the history showed."""
        return self.volume_extrapolated or (self.load is not None and self.load.extrapolated)

    @model_validator(mode="after")
    def _settle_peak(self) -> Self:
        peak = critical_volume(self.a, self.b, self.c)
        stated = self.critical_volume
        if "critical_volume" not in self.model_fields_set:
            self.critical_volume = peak
        elif stated is not None and peak is None:
            raise ValueError(f"critical_volume is {stated:g}, but a, b and c give no peak")
        elif stated is not None and not math.isclose(stated, peak or 0, rel_tol=_PEAK_TOLERANCE):
            raise ValueError(f"critical_volume is {stated:g}, but a, b and c peak at {peak:g}")
        low, high = self.critical_volume_low or 0, self.critical_volume_high or math.inf
        if self.critical_volume is not None and not low <= self.critical_volume <= high:
            raise ValueError("critical_volume lies outside its own interval")
        return self


class Gating(Section):
    # By gate: the vehicles an hour that hold the region at its tipping point.
    capacity: dict[Name, Positive] = Field(min_length=1)
    # The power of the saturation by which the limit falls.
    gain: Annotated[float, Field(ge=0.1, le=10)]
    # The lowest that this takes the limit, over the mean of the capacity and the inflow.
    least: Annotated[float, Field(ge=0.1, le=2)]
