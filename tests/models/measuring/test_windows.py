import tracemalloc

from mfdvd.measuring import reads as read_tables
from mfdvd.measuring.history import measure
from mfdvd.measuring.layout import Layout, Region
from mfdvd.model import Scale, SegmentSet
from mfdvd.sensors.feed import SCALE_INDICES, FeedModel
from rig.traffic import ms, reads_of, samples_of

CITY = [Region("city")]


def measured(reads, minutes, step=60, regions=CITY, samples=()):
    steps = measure(reads_of(reads), samples_of(samples), Layout(regions, minutes, step * 1000))
    return [window for step in steps for window in step]


def test_a_plate_counts_once_until_its_last_read_leaves_the_window():
    # minute  0    1    2    3    4
    # reads   A B  A              C
    reads = [("A", "x", 0), ("B", "x", 30), ("A", "y", 70), ("C", "x", 250)]
    windows = measured(reads, [2])
    assert [window.volume for window in windows] == [2, 2, 1, 0, 1]
    assert [window.reads for window in windows] == [2, 3, 1, 0, 1]


def test_a_window_holds_its_start_and_not_its_end():
    windows = measured([("A", "x", 59.999), ("B", "x", 60)], [1])
    assert [(window.end_ms, window.volume) for window in windows] == [(ms(60), 1), (ms(120), 1)]


def test_an_hour_holds_all_60_steps():
    windows = measured([(f"P{minute}", "x", minute * 60) for minute in range(90)], [60])
    assert [window.volume for window in windows] == [*range(1, 61), *[60] * 30]


def test_a_window_warms_up_while_it_starts_before_the_first_read():
    windows = measured([("A", "x", 10), ("A", "x", 200)], [2])
    assert [window.warming_up for window in windows] == [True, True, False, False]


def test_a_long_silence_is_skipped_and_the_windows_warm_up_again():
    windows = measured([("A", "x", 0), ("A", "x", 100 * 86_400 + 5)], [60], step=3600)
    assert len(windows) == 27
    assert (windows[-1].volume, windows[-1].warming_up) == (1, True)


def test_a_silence_of_a_day_is_not_skipped():
    assert len(measured([("A", "x", 0), ("A", "x", 86_400)], [60], step=3600)) == 25


def test_regions_may_overlap():
    regions = [
        Region("north", frozenset("xy"), frozenset("a")),
        Region("south", frozenset("yz"), frozenset("ab")),
    ]
    reads = [("A", "x", 0), ("A", "y", 1), ("B", "y", 2), ("C", "z", 3), ("D", "elsewhere", 4)]
    windows = measured(reads, [1], regions=regions, samples=[("a", 0, 2.0), ("b", 0, 4.0)])
    assert [(w.region, w.volume, w.reads, w.delay) for w in windows] == [
        ("north", 2, 3, 2.0),
        ("south", 3, 3, 3.0),
    ]


def test_only_true_repeats_are_left_out_of_the_distinct_reads(monkeypatch):
    reads = [("A", "x", 0), ("B", "x", 1), ("A", "x", 2), ("A", "y", 3), ("A", "x", 60)]
    monkeypatch.setattr(read_tables, "_ODD_MIXER", 0)  # Now all of a camera's reads look alike.
    assert [(w.volume, w.reads, w.distinct_reads) for w in measured(reads, [1])] == [
        (2, 4, 3),
        (1, 1, 1),
    ]


def test_a_model_with_many_segments_does_not_make_the_tables_large():
    names, ones = list(map(str, range(5000))), [1.0] * 5000
    segments = SegmentSet(names=names, base=ones, gain=ones, presence=ones)
    tracemalloc.start()
    measured(
        [("A", "x", 0), ("A", "x", 15_000)],
        [60],
        regions=[
            Region(
                "city",
                feed=FeedModel(segments, Scale(slowdowns=list(SCALE_INDICES), free=1, heavy=7)),
            )
        ],
    )
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 100e6
