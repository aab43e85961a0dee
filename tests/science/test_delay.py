import pytest

from rig.traffic import ms, samples_of


def delay(rows, start_minute, end_minute):
    samples = samples_of([(segment, minute * 60, index) for segment, minute, index in rows])
    return samples.delay(ms(start_minute * 60), ms(end_minute * 60))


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
    means, covered = samples.slowdowns(ms(300), ms(1500), known_ms=ms(1500))
    assert (means.tolist(), covered.tolist()) == ([(300 * 2 + 900 * 4) / 1200], [1])
    means, _ = samples.slowdowns(ms(300), ms(1500), known_ms=ms(9000))
    assert means.tolist() == [(300 * 2 + 600 * 4 + 300 * 9) / 1200]
