"""The messages and alerts that a worker would have published for a history."""

from collections.abc import Iterator, Mapping

from mfdvd.measuring.history import History, measure
from mfdvd.measuring.layout import Layout
from mfdvd.model import Model
from mfdvd.output.advice import Signposts
from mfdvd.output.alerts import Alert, Alerts, located
from mfdvd.output.message import Message, States, messages_for
from mfdvd.output.road_notices import RoadNotices
from mfdvd.paper.delay import SampleHistory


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


def replayed_alerts(
    reads: History,
    samples: SampleHistory,
    layout: Layout,
    models: Mapping[str, Model],
    alerts: Alerts,
    signposts: Signposts,
    *,
    is_real: bool = False,
) -> Iterator[list[Alert]]:
    """Yield those of each step."""
    states: States = {}
    notices = RoadNotices(layout := layout.under(models), models)
    regional = {region.name: samples.on(region.segments) for region in layout.regions}
    for step in measure(reads, samples, layout):
        messages, end_ms = messages_for(step, models, states, is_real=is_real), step[0].end_ms
        raised = alerts.after(messages)
        near = {own["region"]: regional[own["region"]].during(end_ms - 1, end_ms) for own in raised}
        notices.note(step, messages, near)
        yield [located(alert, notices, signposts) for alert in raised]
