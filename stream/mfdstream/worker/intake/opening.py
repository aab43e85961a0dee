"""From some records of a topic to the columns of their items."""

import numpy as np

from mfdstream.inputs.documents.feeds import Feeds
from mfdstream.inputs.documents.records import Origins, unpack
from mfdstream.inputs.documents.uniform import parse_uniform
from mfdstream.inputs.fields.columns import Columns, columns_of
from mfdstream.inputs.fields.instants import EARLIEST_MS
from mfdstream.worker.intake.fetches import Records
from mfdvd.timebase import Ints


def opened(records: Records, feeds: Feeds, now_ms: int) -> tuple[Origins, Columns, Ints]:
    """Return where the items came from, their fields, and when each arrived.

    That is its record's timestamp, if it has one, so that a backlog is judged as it was live.
    """
    stamped_ms = records.timestamps_ms
    arrived_ms = np.where(stamped_ms < EARLIEST_MS, now_ms, np.minimum(stamped_ms, now_ms))
    if not (items := parse_uniform(records.values, feeds)):
        found = feeds.translate(unpack(records.values), arrived_ms.item)
        items = found, columns_of(found.items)
    return *items, arrived_ms[items[0].record]
