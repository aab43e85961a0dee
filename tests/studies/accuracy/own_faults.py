"""Faults that shaped the method, beside those of the test data's `spoil.py`.

Each takes one day's reads and congestion, and begins at 06:00.
"""

import pandas as pd

from studies.accuracy.days import some_of


def _daytime(table):
    return table["time"].dt.hour >= 6


def _struck(reads, share, random):
    return _daytime(reads) & reads["camera"].isin(some_of(reads["camera"].unique(), share, random))


def _seconds(amounts):
    return pd.to_timedelta(amounts, unit="s")


def wrong_clocks(reads, congestion, random):
    """One camera in twelve is four minutes fast or slow."""
    cameras = some_of(reads["camera"].unique(), 1 / 12, random)
    seconds = reads["camera"].map(dict(zip(cameras, (240, -240) * len(cameras), strict=False)))
    off = _seconds(seconds.fillna(0) * _daytime(reads))
    return reads.assign(time=reads["time"] + off), congestion


def showers(reads, congestion, random):
    """A quarter of the vehicles are missed, for 40 minutes in every 90."""
    wet = (60 * reads["time"].dt.hour + reads["time"].dt.minute) % 90 < 40
    return reads[~(wet & (random.random(len(reads)) < 0.25))], congestion


def sent_again(reads, congestion, random):
    """30% of the cameras send each read again, dated 2 to 5 minutes later."""
    again = reads[_struck(reads, 0.3, random)]
    again = again.assign(time=again["time"] + _seconds(random.integers(120, 300, len(again))))
    return pd.concat([reads, again]), congestion


def all_sent_again(reads, congestion, random):
    """The platform sends a third of all reads again, dated 3 minutes later."""
    again = reads[_daytime(reads) & (random.random(len(reads)) < 1 / 3)]
    return pd.concat([reads, again.assign(time=again["time"] + _seconds(180))]), congestion


def other_spelling(reads, congestion, random):
    """30% of the cameras put the country before each plate."""
    plates = reads["plate"].mask(_struck(reads, 0.3, random), "DE" + reads["plate"])
    return reads.assign(plate=plates), congestion


def placeholder(reads, congestion, random):
    """A quarter of the plates are unread, and given as a word that we do not know for that."""
    unread = _daytime(reads) & (random.random(len(reads)) < 0.25)
    return reads.assign(plate=reads["plate"].mask(unread, "KEIN123")), congestion


def upload_times(reads, congestion, random):
    """Reads are dated by their upload, which takes up to 4 minutes."""
    waits = _seconds(random.integers(0, 240, len(reads)) * _daytime(reads))
    return reads.assign(time=reads["time"] + waits), congestion


def swapped_names(reads, congestion, random):
    """A fifth of the cameras go on under each other's names."""
    names = some_of(reads["camera"].unique(), 0.2, random)
    others = dict(zip(names, [*names[1:], names[0]], strict=True))
    cameras = reads["camera"].mask(_daytime(reads), reads["camera"].replace(others))
    return reads.assign(camera=cameras), congestion


def feed_hour_early(reads, congestion, random):
    """The feed's times are an hour too early, all day."""
    return reads, congestion.assign(time=congestion["time"] - _seconds(3600))


def feed_capped(reads, congestion, random):
    """The feed gives no index above 2."""
    return reads, congestion.assign(index=congestion["index"].clip(upper=2))


OWN = (
    *(wrong_clocks, showers, sent_again, all_sent_again, other_spelling, placeholder),
    *(upload_times, swapped_names, feed_hour_early, feed_capped),
)
