"""Find the setting under which some mornings cost the least."""

import math


def cheapest(settings, seeds, cost, count):
    """Return the `count` cheapest settings over these seeds, best first.

    `cost(setting, seed, most)` may give up and return infinity once it passes `most`. That spares
    the slow gridlocks of settings that have already lost, and does not change the answer.
    """
    best = []
    for setting in settings:
        to_beat, total = best[-1][0] if len(best) == count else math.inf, 0.0
        for seed in seeds:
            if total < to_beat:
                total += cost(setting, seed, to_beat - total)
        best = sorted([*best, (total, setting)], key=lambda entry: entry[0])[:count]
    return [setting for _, setting in best]
