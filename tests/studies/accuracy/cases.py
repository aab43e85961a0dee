"""Each city's history, its days to judge, and the truth of those days."""

import hashlib
import pickle
from dataclasses import replace
from functools import cached_property
from unittest.mock import patch

import pandas as pd

from mfdvd.fitting.fit import fit_history
from studies.accuracy.cities import GIVEN, folder_of
from studies.accuracy.days import Days, messages_of
from studies.accuracy.towns import ROOT
from studies.accuracy.truth import read_truth, town_critical, true_saturation

# A change to any other source leaves the measurements as they are.
_MEASURING = ("fitting/*", "measuring/*", "paper/*", "saturation", "sensors/*")


class Case:
    """`kind` is `index`, `status`, `no feed`, `links` (indices with lengths) or `mild`.

    A mild history has indices, and only every other day: those that stay short of the peak.
    """

    def __init__(self, name, kind="index"):
        self.name, self.kind, self.folder = name, kind, folder_of(name)

    @cached_property
    def critical(self):
        return GIVEN.get(self.name) or town_critical(read_truth(*self.folder.glob("*/truth.csv")))

    @cached_property
    def true(self):
        """By window length, of which one is a single minute, and by the window's end."""
        part = "" if self.name == "i405" else "overload"
        truth = read_truth(self.folder / part / "truth.csv")
        return true_saturation(truth, self.critical, (1, 10, 60))

    @cached_property
    def history(self):
        days = self._days("history")
        if self.kind != "mild":
            return days
        dates = read_truth(self.folder / "history/truth.csv").index.date
        return days.on_days(sorted(set(dates))[::2])

    @cached_property
    def day(self):
        return self._days("overload")

    def replayed(self, lengths=(10, 60), variant=""):
        """Return the fit and the judged days' messages. `variant` names a changed measuring."""
        survey, options = self._kept(f"survey {variant}", self._survey)
        recent = [[own for own in step if own.window_minutes in lengths] for step in survey.recent]
        with patch("mfdvd.fitting.fit.measure", return_value=replace(survey, recent=recent)):
            fit = fit_history(None, None, survey.region, lengths, options)
        steps = self._kept(f"steps {variant}", lambda: list(self.day.measured(fit.model)))
        steps = ([own for own in step if own.window_minutes in lengths] for step in steps)
        return fit, messages_of(steps, fit.model)

    def _survey(self):
        if self.kind != "links":
            return self.history.survey()
        links = pd.read_csv(self.folder / "links.csv", dtype={"segment": str}, index_col="segment")
        return self.history.survey(lengths=links["length_m"].to_dict())

    def _days(self, part):
        if self.name == "i405":
            files = ([self.folder / "reads.parquet"], [self.folder / "congestion.parquet"])
            return Days.read(*files, "America/Los_Angeles")
        kind = "index" if self.kind in ("links", "mild") else self.kind
        return Days.of(self.folder / part, kind=kind)

    def _kept(self, what, work):
        files = sorted(path for own in _MEASURING for path in ROOT.glob(f"models/mfdvd/{own}.py"))
        digest = hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:12]
        path = ROOT / ".cache/measured" / digest / f"{self.name} {self.kind} {what}".strip()
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(pickle.dumps(work()))
        return pickle.loads(path.read_bytes())
