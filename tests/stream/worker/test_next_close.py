"""How long a worker rests. The step that ends at 60 s is sealed, and the next closes at 150 s."""

import pytest

from mfdstream.services.adapter.faust_app import Surges
from mfdstream.worker.next_close import (
    LONGEST_REST_MS,
    PASSING_REST_MS,
    SHORTEST_REST_MS,
    NextClose,
)


def rest_after(*seen, now, sealed=60):
    """Each of `seen` is a second on the wall, and the event time that had then been reached."""
    clock = [0]
    next_close = NextClose(60_000, 30_000, lambda: round(1000 * (clock[0] + 10**6)))
    for clock[0], reached in seen:
        next_close.note(1000 * reached, 1000 * sealed)
    clock[0] = now
    return next_close.rest_ms()


@pytest.mark.parametrize(
    ("seen", "now", "rest_ms"),
    [
        pytest.param([(0, 100), (1, 101)], 1, LONGEST_REST_MS, id="far from the close"),
        pytest.param([(0, 147), (1, 148)], 1.3, 500, id="the rest ends just before it"),
        pytest.param([(0, 148), (1, 149)], 1, SHORTEST_REST_MS, id="about to close"),
        pytest.param([(0, 149), (1, 150)], 1.1, PASSING_REST_MS, id="one partition has passed"),
        pytest.param([(0, 150), (9, 159)], 9, SHORTEST_REST_MS, id="due, but not sealed yet"),
        pytest.param([(0, 100), (1, 101)], 55, SHORTEST_REST_MS, id="reads come in bursts"),
        pytest.param([(0, 91), (0.1, 101)], 0.1, SHORTEST_REST_MS, id="faster than real time"),
        pytest.param([(0, 140), (0.1, 150)], 0.2, SHORTEST_REST_MS, id="passed in a backfill"),
        pytest.param([(0, 0)], 0, SHORTEST_REST_MS, id="only congestion is ours"),
    ],
)
def test_a_worker_rests_only_while_no_step_can_close(seen, now, rest_ms):
    assert rest_after(*seen, now=now) == rest_ms


def test_a_surge_is_told_by_the_rate_and_not_by_the_count():
    clock, found = [0], []
    surges = Surges(lambda: clock[0])
    for clock[0], records in [(1000, 500), (1040, 20), (2040, 500), (3040, 9000), (3080, 20)]:
        surges.note(records)
        found.append(surges.is_surging)
    assert found == [True, False, False, True, False]
