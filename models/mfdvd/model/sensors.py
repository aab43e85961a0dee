"""What a model knows of its cameras, the journeys between them, and its congestion feed."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from mfdvd.model.fields import (
    Columns,
    Count,
    Place,
    Positive,
    Rows,
    Seconds,
    Section,
    Share,
    rows_of,
)

HIGHEST_SLOWDOWN = 100.0
_Slowdown = Annotated[float, Field(ge=1, le=HIGHEST_SLOWDOWN)]
_Amount = Annotated[float, Field(ge=-1e12, le=1e12)]


class CameraSet(Columns):
    """C. A camera is silent once it has missed more than `patience` reads, at its usual share."""

    shares: list[Positive] | None = None
    patience: list[Positive] | None = None
    # Its most reads in a minute of a usual day, and the share of its plates that are unread.
    peak: list[Positive] | None = None
    unread: list[Annotated[float, Field(ge=0, le=0.99)]] | None = None

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.shares is None) != (self.patience is None):
            raise ValueError("shares and patience go together")
        if self.peak and not self.shares:
            raise ValueError("peak needs the shares")
        return self


class Journeys(Section):
    """The ways that vehicles drive. A camera is its place among the camera set's names."""

    # From, to, the free-flow time in seconds, and the history's legs.
    pairs: Annotated[Rows, rows_of(Place, Place, Seconds, Count, whole=4, fewest=1)]
    # Three cameras in a row, and the share of that drive's plates that the middle one reads.
    gates: Annotated[Rows, rows_of(Place, Place, Place, Share, whole=3)]
    # For each camera: the weight of the legs from it, and their delay over that of all legs.
    weight: list[Annotated[float, Field(ge=0, le=1e12)]]
    gain: list[Positive]
    # For each camera, the usual shares of what sensors/evidence.py counts.
    linked: list[Share]
    onward: list[Share]
    onward_linked: list[Share]
    # The slowdown is `factor` times the journey delay to the `power`. `fit` leaves both at 1.
    factor: Positive = 1.0
    power: Annotated[float, Field(ge=0.1, le=3)] = 1.0
    # The feed that usually goes with that slowdown is `feed_factor` times it to the `feed_power`.
    feed_factor: Annotated[float, Field(ge=0.01, le=100)] = 1.0
    feed_power: Annotated[float, Field(ge=0.1, le=3)] = 1.0
    # A feed that is further than this factor from that line counts as that far.
    feed_reach: Annotated[float, Field(ge=1, le=100)] = 2.0

    def usual_feed(self, slowdown: float) -> float:
        return self.feed_factor * math.pow(slowdown, self.feed_power)

    def slowdown_at_feed(self, feed: float) -> float:
        return min(math.pow(feed / self.feed_factor, 1 / self.feed_power), HIGHEST_SLOWDOWN)

    def slowdown(self, journey_delay: float) -> float:
        return min(max(self.factor * math.pow(journey_delay, self.power), 1.0), HIGHEST_SLOWDOWN)

    def require_cameras(self, count: int) -> None:
        columns = (self.weight, self.gain, self.linked, self.onward, self.onward_linked)
        if any(len(column) != count for column in columns) or not any(self.weight):
            raise ValueError("the journeys must have one entry for each camera, and some weight")
        ends = np.asarray(self.pairs)[:, :2], np.asarray(self.gates)[:, :3]
        if any((places >= count).any() for places in ends):
            raise ValueError("the journeys name a camera that the camera set lacks")


class FlowAgreement(Section):
    """Each camera's drag (sensors/drag.py) is its `base`, plus its `slope` times its flow."""

    base: list[_Amount]
    slope: list[_Amount]
    # One over the variance of a leg's drag.
    weight: list[Annotated[float, Field(ge=0, le=1e12)]]
    # That holds from this flow of all cameras, in vehicles a minute, and up to this journey delay.
    least_flow: Annotated[float, Field(ge=0, le=1e12)]
    most_delay: Positive
    # The share by which the flow may be off what the drag implies. The variance of that share is
    # `scatter` times what chance alone would give.
    tolerance: Positive
    scatter: Positive


class Agreement(Section):
    """How far the witnesses may be apart, as logarithms. sensors/witnesses.py applies it.

    The defaults serve where a history had too little to learn from.
    """

    # Slowdowns on the feed's line, and how far below and above each a sound feed may be.
    feeds: list[Positive] = Field(default=[1.0, 2.0], min_length=1, max_length=100)
    below: list[_Amount] = Field(default=[0.08, 0.2])
    above: list[_Amount] = Field(default=[0.08, 0.2])
    flow: FlowAgreement | None = None

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if {len(self.below), len(self.above)} != {len(self.feeds)} or self.feeds != sorted(
            self.feeds
        ):
            raise ValueError("the feeds must rise, and each needs an entry below and above")
        return self

    def require_cameras(self, count: int) -> None:
        if (flow := self.flow) and {len(flow.base), len(flow.slope), len(flow.weight)} != {count}:
            raise ValueError("the agreement's flow must have one entry for each camera")


class SegmentSet(Columns):
    """How each segment's slowdown follows the region's, and how much of the time it reports."""

    base: list[_Amount]
    gain: list[Positive]
    presence: list[Positive]
    # Its part in the traffic. Without these, all segments count alike.
    weight: list[Positive] | None = None


class FreeFlowTable(Columns):
    """Each segment's free-flow speed, or travel time. A unit, where known, is in m/s or seconds."""

    amounts: list[Positive]
    units: list[Positive | None]


class FreeFlow(Section):
    """For a feed of speeds or travel times alone. sensors/free_flow.py applies it."""

    speed: FreeFlowTable | None = None
    travel_time: FreeFlowTable | None = None


class Scale(Section):
    """The slowdown that a congestion sample stands for. sensors/feed.py applies it."""

    # At the indices 1, 1.75, 3, 7 and 10.
    slowdowns: Annotated[list[_Slowdown], Field(min_length=5, max_length=5)]
    # For the first and the last status, where the model was not fitted on statuses.
    free: _Slowdown
    heavy: _Slowdown
