"""Quix Streams as its guide would have it: the plates of each hopping window, collected."""

from datetime import timedelta

from job import BROKER, FOLDER, GRACE, SINK, SOURCE, STEP, WINDOWS, message, pseudonym, second_of
from quixstreams import Application
from quixstreams.dataframe.windows import Collect


def event_ms(read, *_):
    second = second_of(read["time"])
    return 1000 * ((second // STEP + 1) * STEP + GRACE if "final" in read else second)


app = Application(
    BROKER, consumer_group=SINK, auto_offset_reset="earliest", state_dir=FOLDER, loglevel="WARNING"
)
reads = app.dataframe(app.topic(SOURCE, timestamp_extractor=event_ms))
plates = reads.apply(lambda read: pseudonym(read.get("plate", "")).hex())
plates = plates.group_by(lambda _: "city", name="city")
sink = app.topic(SINK, value_serializer="bytes")
for minutes in WINDOWS:
    spans = timedelta(minutes=minutes), timedelta(seconds=STEP), timedelta(seconds=GRACE)
    windows = plates.hopping_window(*spans).agg(plates=Collect()).final()
    windows.apply(
        lambda window, minutes=minutes: message(
            window["end"] // 1000, minutes, len(set(window["plates"]))
        )
    ).to_topic(sink)
app.run()
