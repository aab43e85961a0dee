"""Bytewax as its guide would have it: a set of plates in each sliding window."""

from datetime import UTC, datetime, timedelta

import bytewax.operators as op
import orjson
from bytewax.connectors.kafka import KafkaSource
from bytewax.dataflow import Dataflow
from bytewax.operators.windowing import EventClock, SlidingWindower, fold_window
from bytewax_flow import run
from job import BROKER, SOURCE, STEP, WINDOWS, message, pseudonym

EPOCH = datetime.fromtimestamp(0, UTC)


def parse(record):
    read = orjson.loads(record.value)
    if "plate" in read:
        return "city", (datetime.fromisoformat(read["time"]), pseudonym(read["plate"]))
    return None


def add(plates, read):
    plates.add(read[1])
    return plates


def volumes(reads, minutes):
    # This clock also runs on with the wall clock, and a backlog must not be late by it.
    clock = EventClock(lambda read: read[0], timedelta(minutes=5))
    windower = SlidingWindower(timedelta(minutes=minutes), timedelta(seconds=STEP), EPOCH)
    sets = fold_window(f"sets_{minutes}", reads, clock, windower, set, add, set.union, False)

    def text(item):
        number, plates = item[1]
        return message(number * STEP + minutes * 60, minutes, len(plates))

    return op.map(f"texts_{minutes}", sets.down, text)


flow = Dataflow("volumes")
reads = op.filter_map(
    "parse", op.input("read", flow, KafkaSource([BROKER], [SOURCE], False)), parse
)
run(flow, op.merge("both", *(volumes(reads, minutes) for minutes in WINDOWS)))
