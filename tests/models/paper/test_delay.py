import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mfdvd.paper.delay import UNITS
from rig import brute_force
from rig.traffic import ms, samples_of


def span(start_second, end_second):
    return np.array([ms(start_second)]), np.array([ms(end_second)])


def slowdowns(samples, start_second, end_second, known_second):
    """Return each segment's mean, and the share of the span that it rests on."""
    (total,), (held_ms,) = samples.slowdowns(*span(start_second, end_second), ms(known_second))
    means = total / np.maximum(held_ms, 1) / UNITS
    return means.tolist(), (held_ms / 1000 / (end_second - start_second)).tolist()


def delay(rows, start_minute, end_minute):
    samples = samples_of([(segment, minute * 60, index) for segment, minute, index in rows])
    (mean,), (segments,) = samples.delays(*span(start_minute * 60, end_minute * 60))
    return None if np.isnan(mean) else mean, segments


def test_a_sample_holds_until_the_next():
    # minute  0 ─── 2.0 ─── 8 ─ 7.0 ─ 10
    assert delay([("a", 0, 2.0), ("a", 8, 7.0)], 0, 10) == (3.0, 1)


def test_a_sample_holds_for_30_minutes_at_most():
    assert delay([("a", 0, 2.0)], 29, 39) == (2.0, 1)
    assert delay([("a", 0, 2.0)], 30, 40) == (None, 0)


def test_a_sample_at_the_end_of_the_window_is_not_in_it():
    assert delay([("a", 10, 2.0)], 0, 10) == (None, 0)


def test_a_gap_between_samples_is_left_out_of_the_mean():
    # minute  0 ─ 2.0 ─ 30   (nothing)   50 ─ 6.0 ─ 60
    assert delay([("a", 0, 2.0), ("a", 50, 6.0)], 0, 60) == (3.0, 1)


def test_segments_weigh_the_same_however_long_they_hold():
    assert delay([("a", 0, 2.0), ("b", 9, 4.0)], 0, 10) == (3.0, 2)


@pytest.mark.parametrize(("index", "counted"), [(0.4, 1.0), (25, 10.0)])
def test_an_index_is_kept_between_1_and_10(index, counted):
    assert delay([("a", 0, index)], 0, 10) == (counted, 1)


@pytest.mark.parametrize("order", [(2.0, 3.0), (3.0, 2.0)])
def test_of_two_samples_at_one_time_the_higher_holds(order):
    assert delay([("a", 0, index) for index in order], 0, 10) == (3.0, 1)


def test_a_slowdown_counts_backwards_and_the_newest_also_holds():
    # second   0 ──── 600 ──── 1200 ── 1500 (end)   1800
    # sample   1       2         4                    9
    samples = samples_of([("a", 0, 1.0), ("a", 600, 2.0), ("a", 1200, 4.0), ("a", 1800, 9.0)])
    assert slowdowns(samples, 300, 1500, 1500) == ([(300 * 2 + 900 * 4) / 1200], [1])
    assert slowdowns(samples, 300, 1500, 9000) == ([(300 * 2 + 600 * 4 + 300 * 9) / 1200], [1])


def slowdown_by_the_minute(own, start, end, known):
    own = [sample for sample in sorted(own) if sample[0] < min(known, end + 30)]
    held = []
    for now in range(start, end):
        minute, index = next((s for s in own if s[0] > now), own[-1] if own else (1000, 0))
        if minute - 30 <= now < minute + 30:
            held.append(index)
    return sum(held) / max(len(held), 1), len(held) / (end - start)


MINUTES = st.integers(0, 150)


@settings(deadline=None, derandomize=True)
@given(
    st.dictionaries(st.tuples(st.sampled_from("ab"), MINUTES), st.floats(1, 10), max_size=12),
    st.lists(st.tuples(MINUTES, st.integers(1, 70), st.integers(0, 50)), min_size=1, max_size=4),
)
def test_many_spans_at_once_follow_the_definitions(indices, spans):
    rows = [(segment, minute * 60, index) for (segment, minute), index in indices.items()]
    samples, edges = samples_of(rows), np.cumsum(spans, axis=1)
    starts_ms, ends_ms, known_ms = ms(0) + edges.T * 60_000
    delays, counts = samples.delays(starts_ms, ends_ms)
    totals, held_ms = samples.slowdowns(starts_ms, ends_ms, known_ms)
    for at, (start, end, known) in enumerate(edges.tolist()):
        mean, count = brute_force.delay_and_segments(rows, start * 60, end * 60)
        assert (np.nan_to_num(delays[at]), counts[at]) == (
            pytest.approx(mean or 0, abs=1e-6),
            count,
        )
        for code, name in enumerate(samples.names):
            own = [(minute, index) for (s, minute), index in indices.items() if s == name]
            held = held_ms[at, code]
            found = totals[at, code] / max(held, 1) / UNITS, held / (end - start) / 60_000
            assert found == pytest.approx(slowdown_by_the_minute(own, start, end, known))
