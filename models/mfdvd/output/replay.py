"""The messages that a worker would have published for a history."""

from collections.abc import Iterator, Mapping

from mfdvd.congestion.samples import SampleHistory
from mfdvd.measuring.history import History, measure
from mfdvd.measuring.layout import Layout
from mfdvd.model import Model
from mfdvd.output.message import Message, States, messages_for


def replayed(
    reads: History,
    samples: SampleHistory,
    layout: Layout,
    models: Mapping[str, Model],
    *,
    is_real: bool = False,
) -> Iterator[list[Message]]:
    """Yield those of each step. `models` is by region."""
    states: States = {}
    for step in measure(reads, samples, layout.under(models)):
        yield messages_for(step, models, states, is_real=is_real)
