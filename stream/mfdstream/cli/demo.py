"""A simulated rush hour through the real worker, in fast time."""

import asyncio
import logging
import tempfile
from datetime import date, datetime, timedelta
from functools import partial
from pathlib import Path

import click
import numpy as np
from rich.console import Console
from rich.text import Text

from mfdstream.cli import flags
from mfdstream.cli.fit import as_input_error
from mfdstream.cli.in_process import through_worker
from mfdstream.cli.send import Sender
from mfdstream.config.security import CLOSED, Tokens, given_tokens, is_closed
from mfdstream.config.settings import Settings
from mfdstream.errors import InputError
from mfdstream.inputs.congestion import Congestion
from mfdstream.inputs.files.positions import Positions
from mfdstream.reports.page import write_report
from mfdstream.runtime.clock import steady_ms
from mfdstream.runtime.tasks import run_until_signal
from mfdstream.runtime.terminal import progress
from mfdstream.services.embedded import broker_binary
from mfdstream.web.recent import RecentMessages, follow
from mfdstream.web.server import application, serving
from mfdstream.web.site_view import SiteView
from mfdstream.worker.health.status import WorkerStatus
from mfdvd.fitting.fit import fit_history
from mfdvd.fitting.options import Options
from mfdvd.labels import Labels
from mfdvd.model import Model
from mfdvd.output.message import Message
from mfdvd.simulation.bathtub import City, Simulation, simulate
from mfdvd.simulation.faults import FaultHours, with_faults
from mfdvd.simulation.streets import camera_positions, segment_positions
from mfdvd.timebase import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS, Ints

log = logging.getLogger(__name__)

_FIRST_DAY = date(2026, 3, 2)
_HISTORY_DAYS = 5
# Some peaks of the history pass the critical point, as a fit needs, and so does the one shown.
_CITY = City(demand=1.1)
# For a while, one camera reads a sign as plates.
_FAULT, _FAULT_HOURS = "babbling", (6.5, 7.25)
_SHOWN_FROM_HOUR, _SHOWN_HOURS = 6, 5
_ROW_EVERY_MINUTES = 5
_BAR_WIDTH, _BAR_CRITICAL = 20, 14
_COLOURS = {"free": "green", "busy": "yellow", "critical": "red", "oversaturated": "bold magenta"}


@flags.command(*flags.SERVING, "window", "step", "grace", "timezone")
@click.option(
    "--seconds",
    type=click.FloatRange(0, 86_400),
    default=90,
    metavar="N",
    help="How long the rush hour takes to play.",
)
def demo(settings: Settings, seconds: float) -> None:
    """Without --port, its page is on any free one."""
    run_until_signal(_show(settings, seconds))


async def _show(settings: Settings, seconds: float) -> None:
    settings = settings.model_copy(update={"regions": {}, "port": settings.port or 0})
    recent = RecentMessages(settings.layout)
    day = _FIRST_DAY + timedelta(weeks=1)
    dawn = datetime(day.year, day.month, day.day, _SHOWN_FROM_HOUR, tzinfo=settings.zone)

    def city_time_ms() -> int:
        """It runs fast, so the newest window stands in for the present."""
        ends_ms = (entry.end_ms for entry in recent.latest(recent.series))
        return max(ends_ms, default=int(dawn.timestamp()) * SECOND_MS)

    positions = Positions(camera_positions(_CITY), segment_positions(_CITY), degrees=False)
    view = SiteView(
        settings, recent, WorkerStatus(steady_ms), city_time_ms, simulated=True, positions=positions
    )
    if is_closed(settings, tokens := Tokens(http=given_tokens().http)):
        raise InputError(CLOSED)
    app = application(view, tokens)
    broker_binary()  # Without it, say so before the wait for a model.
    model = _fitted(settings)
    async with serving(app, settings.bind, settings.port or 0) as url:
        log.info("Starting Kafka, Redis and a worker for a simulated rush hour. Ctrl-C stops them.")
        log.info("Early on, one camera misreads a sign on purpose, to show how a fault is named.")
        log.info("Watch it at %s", url)
        await _rush_hour(view, model, dawn, seconds)


def _fitted(settings: Settings) -> Model:
    layout, zone = settings.layout, settings.zone
    region, minutes = layout.regions[0], layout.window_minutes[0]

    log.info("Simulating %d workdays, and fitting a model to them.", _HISTORY_DAYS)
    history = simulate(_CITY, _FIRST_DAY, _HISTORY_DAYS, zone)
    past = (history.reads, _congestion(history).held(settings.status_table))
    first_ms, options = int(history.reads.times_ms[0]), Options(zone)
    with as_input_error(), progress("Fitting", _HISTORY_DAYS * DAY_MS) as show:
        lengths = layout.window_minutes
        fit = fit_history(*past, region, lengths, options, lambda ms: show(ms - first_ms))
    model = fit.model
    curve = model.curve(minutes)
    peak = (
        f"{curve.critical_volume:,.0f} vehicles" if curve and curve.critical_volume else "unknown"
    )
    log.info(
        f"Fitted on {_HISTORY_DAYS} simulated workdays, "
        f"the critical volume is {peak} in {minutes} minutes."
    )
    write_report(Path(tempfile.mkdtemp(prefix="mfdstream-demo-")) / "fit-report.html", fit)
    return model


async def _rush_hour(view: SiteView, model: Model, dawn: datetime, seconds: float) -> None:
    settings, layout = view.settings, view.settings.layout
    today = simulate(_CITY, dawn.date(), 1, settings.zone)
    today = with_faults(today, [_FAULT], FaultHours(*_FAULT_HOURS, settings.zone))
    dawn_ms = int(dawn.timestamp()) * SECOND_MS
    cuts_ms = np.arange(dawn_ms, dawn_ms + _SHOWN_HOURS * HOUR_MS + 1, MINUTE_MS)
    reads, congestion = today.reads, _congestion(today)
    board, flowing = _Table(settings, layout.window_minutes[0], dawn), asyncio.Event()

    async def play(sender: Sender) -> None:
        async def send_between(start_ms: int, end_ms: int) -> None:
            await sender.send(
                reads.take(_between(reads.times_ms, start_ms, end_ms)),
                congestion.take(_between(congestion.times_ms, start_ms, end_ms)),
            )

        await send_between(0, dawn_ms)
        if settings.grace_ms + layout.step_ms < HOUR_MS:  # Or the night's reads close no step.
            await flowing.wait()
        loop = asyncio.get_running_loop()
        began = loop.time()
        for number, end_ms in enumerate(cuts_ms[1:].tolist(), start=1):
            await send_between(end_ms - MINUTE_MS, end_ms)
            await asyncio.sleep(began + seconds * number / len(cuts_ms) - loop.time())

    def show(message: Message) -> None:
        flowing.set()
        board.show(message)

    last_read_ms = int(reads.times_ms[reads.times_ms < cuts_ms[-1]][-1])
    models, page = {model.region: model}, partial(follow, view.recent)
    await through_worker(settings, models, play, last_read_ms, show, view.worker_status, page)


def _between(times_ms: Ints, start_ms: int, end_ms: int) -> slice:
    return slice(*times_ms.searchsorted([start_ms, end_ms]))


def _congestion(simulation: Simulation) -> Congestion:
    table = simulation.congestion
    segments = Labels.of(table["segment"].tolist())
    return Congestion.of_indices(segments, table["time_ms"].to_numpy(), table["index"].to_numpy())


class _Table:
    """Prints one window length's messages as a table."""

    def __init__(self, settings: Settings, minutes: int, dawn: datetime) -> None:
        self._zone = settings.zone
        self._minutes = minutes
        self._next_row_at = dawn
        self._console = Console(highlight=False, soft_wrap=True)
        scale = f"{'0':<{_BAR_CRITICAL}}{'1':<{_BAR_WIDTH - _BAR_CRITICAL}}"
        self._header: str | None = f"time   volume  delay  ratio  saturation  {scale}  state"

    def show(self, message: Message) -> None:
        end = datetime.fromisoformat(message["window_end"]).astimezone(self._zone)
        if message["window_minutes"] != self._minutes or end < self._next_row_at:
            return
        self._next_row_at = end + timedelta(minutes=_ROW_EVERY_MINUTES)
        if self._header:
            self._console.print(self._header, style="bold")
            self._header = None
        saturation, state = message["saturation"], message["state"]
        bar = ("#" * int((saturation or 0) * _BAR_CRITICAL)).ljust(_BAR_CRITICAL, ".")[:_BAR_WIDTH]
        figures = (
            f"{end:%H:%M}  {message['volume']:>6,}  {_figure(message['delay'])}  "
            f"{_figure(message['ratio'])}  {_figure(saturation):>10}  "
        )
        verdict = f"{bar:<{_BAR_WIDTH}}  {' '.join([state, *message['flags']])}"
        self._console.print(Text.assemble(figures, (verdict, _COLOURS.get(state, "dim"))))


def _figure(value: float | None) -> str:
    return f"{'-':>5}" if value is None else f"{value:5.2f}"
