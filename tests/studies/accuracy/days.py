"""Some days of a city's files, to fit on or to replay."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from mfdstream.config.settings import Settings
from mfdstream.inputs.files.load import Files
from mfdstream.runtime.clock import wall_ms
from mfdvd.fitting.fit import fit_history
from mfdvd.fitting.measure import measure as take_survey
from mfdvd.fitting.options import Options
from mfdvd.measuring.history import FilteredHistory, measure
from mfdvd.measuring.layout import Layout, Region
from mfdvd.model import Model
from mfdvd.output.message import messages_for
from mfdvd.timebase import DAY_MS
from rig.late import measure_late

LAYOUT = Layout([Region("city")], (10, 60), 60_000)


class Days:
    def __init__(self, reads, samples, zone):
        self.reads, self.samples, self.zone = reads, samples, zone

    @classmethod
    def read(cls, reads, congestion, zone="UTC"):
        files = Files(Settings(timezone=zone), wall_ms())
        samples = files.congestion(congestion).held("median")
        return cls(files.hashed_reads(reads), samples, ZoneInfo(zone))

    @classmethod
    def of(cls, *folders, kind):
        """`kind` is `index`, `status`, or `no feed`."""
        congestion = [f / f"congestion-{kind}.parquet" for f in folders if kind != "no feed"]
        return cls.read([f / "reads.parquet" for f in folders], congestion)

    def where(self, keep):
        return Days(FilteredHistory(self.reads, keep), self.samples, self.zone)

    def seen_by(self, cameras):
        return self.where(lambda piece: piece.by(cameras))

    def on_days(self, days):
        numbers = np.array(days, "datetime64[D]").astype(int)
        return self.where(lambda piece: piece.take(np.isin(piece.times_ms // DAY_MS, numbers)))

    def on_segments(self, segments):
        return Days(self.reads, self.samples.on(segments), self.zone)

    def fit(self, **choices):
        options = replace(Options(self.zone), **choices)
        return fit_history(self.reads, self.samples, Region("city"), (10, 60), options)

    def survey(self, **choices):
        options = replace(Options(self.zone), **choices)
        return take_survey(self.reads, self.samples, Region("city"), (10, 60), options), options

    def measured(self, model, late=None, layout=LAYOUT):
        """`late` has the seconds for which some cameras hold their reads back."""
        inputs = (self.reads, self.samples, layout.under({"city": model}))
        for step in measure_late(*inputs, late) if late else measure(*inputs):
            present = step[0].present.without_cameras()
            yield [replace(window, present=present) for window in step]

    def replay(self, model, late=None, lengths=(10,)):
        layout = replace(LAYOUT, window_minutes=lengths)
        return messages_of(self.measured(model, late, layout), model)


def messages_of(steps, model):
    """They are indexed by window length and end."""
    models, states = {"city": Model.parse(model.dump())}, {}
    table = pd.DataFrame(m for step in steps for m in messages_for(step, models, states))
    table["window_end"] = pd.to_datetime(table["window_end"], utc=True)
    return table.set_index(["window_minutes", "window_end"]).sort_index()


def some_of(names, share, seed):
    names = sorted(names)
    return np.random.default_rng(seed).permutation(names)[: round(share * len(names))].tolist()
