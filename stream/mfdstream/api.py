"""The commands as Python functions. Each raises `InputError` where its command exits with 2."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from datetime import date
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from mfdstream.cli.fit import FitRequest, Fitter
from mfdstream.cli.replay import replaying
from mfdstream.cli.report import period_figures, save_report
from mfdstream.cli.validate import paper_tests
from mfdstream.config.days import Days
from mfdstream.config.settings import Settings, load_settings
from mfdstream.errors import InputError
from mfdstream.inputs.files.load import Files
from mfdstream.inputs.files.models import by_region, load_model, model_files
from mfdstream.inputs.files.tables import Tables
from mfdstream.inputs.formats.sources import Table, source_of
from mfdstream.runtime.clock import wall_ms
from mfdstream.runtime.output_files import check_targets, write_whole
from mfdvd import model as stored
from mfdvd.output.message import Message

if TYPE_CHECKING:
    from matplotlib.figure import Figure


PathLike = str | os.PathLike[str]
Frames = pd.DataFrame | PathLike | Sequence[pd.DataFrame | PathLike]
Day = date | str | None
_NUMBERS = (float | None, int | None)


class Model:
    """The diagram of one region. Get one from `fit` or `Model.load`."""

    def __init__(self, content: stored.Model) -> None:
        self._content = content

    @classmethod
    def load(cls, path: PathLike) -> "Model":
        with _as_a_command():
            return cls(load_model(Path(path)))

    def save(self, path: PathLike) -> None:
        """Write the file that `publish`, `replay` and `run` take."""
        with _as_a_command():
            check_targets([Path(path)], [])
            write_whole(Path(path), self._content.dump())

    @property
    def region(self) -> str:
        return self._content.region

    @property
    def version(self) -> str:
        return self._content.version

    @property
    def verdict(self) -> str | None:
        """`ready`, `provisional` or `not_ready`. None if the default method did not fit it."""
        return self._content.verdict

    @property
    def windows(self) -> pd.DataFrame:
        """A row for each window length, with the critical point and what it rests on."""
        rows = [
            {
                "window_minutes": int(minutes),
                "critical_volume": curve.critical_volume,
                "critical_volume_low": curve.critical_volume_low,
                "critical_volume_high": curve.critical_volume_high,
                "critical_delay": curve.load and curve.load.critical_delay,
                "extrapolated": curve.extrapolated,
                "r2": curve.r2,
            }
            for minutes, curve in self._content.windows.items()
        ]
        return pd.DataFrame(rows).set_index("window_minutes")

    def plot(self, window: int | None = None) -> "Figure":
        """Draw the diagram for a window length, by default the shortest."""
        from mfdstream.reports.charts import model_figure

        minutes = window or min(map(int, self._content.windows))
        if not (curve := self._content.curve(minutes)):
            raise InputError(
                f"the model has windows of {', '.join(self._content.windows)} minutes only"
            )
        return model_figure(curve, f"{self.region}, {minutes}-minute windows")

    def __repr__(self) -> str:
        return f"{self._headline()}\n{self.windows.to_string(float_format=_short)}"

    def _repr_html_(self) -> str:
        return f"<p>{escape(self._headline())}</p>{self.windows.to_html(float_format=_short)}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self.version)

    def _headline(self) -> str:
        content = self._content
        counts = {
            "workdays": content.days,
            "cameras": content.cameras and content.cameras.names,
            "segments": content.segments and content.segments.names,
        }
        basis = ", ".join(f"{len(own):,} {name}" for name, own in counts.items() if own)
        name = f"Model {self.version!r} of the region {self.region!r}"
        return name + f", from {basis}" * bool(basis) + f": {self.verdict}" * bool(self.verdict)


def _short(number: float) -> str:
    return f"{number:,.0f}" if abs(number) >= 100 else f"{number:.2f}"


Models = Model | PathLike | Sequence[Model | PathLike]


def fit(
    reads: Frames | None = None,
    congestion: Frames | None = None,
    *,
    series: Frames | None = None,
    links: pd.DataFrame | PathLike | None = None,
    region: str | None = None,
    method: Literal["anchored", "paper"] = "anchored",
    mean_day: bool = False,
    critical_volume: float | Mapping[int, float] | None = None,
    critical_delay: float | None = None,
    previous: Models | None = None,
    strict: bool = False,
    report: PathLike | None = None,
    first_day: Day = None,
    last_day: Day = None,
    config: PathLike | None = None,
    **settings: Any,
) -> Model:
    """Fit a model to the workdays of a history, as `mfdstream fit` does."""
    if isinstance(critical_volume, Mapping):
        stated = [f"{minutes}={volume}" for minutes, volume in critical_volume.items()]
    else:
        stated = [] if critical_volume is None else [str(critical_volume)]
    with _as_a_command():
        chosen = _settings_of(config, settings)
        request = FitRequest(
            _tables_of(reads, "reads"),
            _tables_of(congestion, "congestion"),
            _tables_of(series, "series"),
            _table_of(links, "links"),
            method,
            mean_day,
            stated,
            critical_delay,
            _by_region(previous, chosen),
            strict,
        )
        with Files(chosen, wall_ms(), Days.of(first_day, last_day)) as files:
            return Model(
                Fitter(chosen, files, request).fit(region, Path(report) if report else None).model
            )


def replay(
    reads: Frames,
    congestion: Frames | None = None,
    *,
    model: Models | None = None,
    links: pd.DataFrame | PathLike | None = None,
    first_day: Day = None,
    last_day: Day = None,
    config: PathLike | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Return the output messages, one in each row, as `mfdstream replay` prints them."""
    with _as_a_command():
        chosen = _settings_of(config, settings)
        models = _by_region(model, chosen)
        if not (tables := _history(reads, congestion, links)).reads:
            raise InputError("replay needs some reads")
        with replaying(chosen, tables, models, Days.of(first_day, last_day)) as (steps, _):
            messages = pd.DataFrame([message for step in steps for message in step])
    # A field that is null throughout is still a number.
    numbers = [name for name, kind in Message.__annotations__.items() if kind in _NUMBERS]
    times = {
        name: pd.to_datetime(messages[name], utc=True) for name in ("window_start", "window_end")
    }
    return messages.astype(dict.fromkeys(numbers, float)).assign(**times)


def report(
    reads: Frames,
    congestion: Frames | None = None,
    *,
    model: Models,
    first_day: date | str,
    last_day: date | str,
    output: PathLike | None = None,
    links: pd.DataFrame | PathLike | None = None,
    config: PathLike | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """Sum up some days against those before, as `mfdstream report` does in JSON."""
    with _as_a_command():
        chosen, path = _settings_of(config, settings), Path(output) if output else None
        tables = _history(reads, congestion, links)
        check_targets(
            [path], [own for own in (*tables.reads, *tables.congestion) if isinstance(own, Path)]
        )
        figures = period_figures(
            chosen, tables, _by_region(model, chosen), Days.of(first_day, last_day)
        )
        if path:
            save_report(figures, path)
    return figures


def validate(
    reads: Frames,
    congestion: Frames,
    *,
    links: pd.DataFrame | PathLike | None = None,
    region: str | None = None,
    report: PathLike | None = None,
    first_day: Day = None,
    last_day: Day = None,
    config: PathLike | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Repeat the paper's tests, as `mfdstream validate` does. Each row is one of its figures."""
    with _as_a_command():
        chosen = _settings_of(config, settings)
        tables = _history(reads, congestion, links)
        if not (tables.reads and tables.congestion):
            raise InputError("validate needs both reads and congestion")
        with Files(chosen, wall_ms(), Days.of(first_day, last_day)) as files:
            tests = paper_tests(chosen, files, tables, region, Path(report) if report else None)
    return pd.DataFrame(
        [
            {"test": test.title, **asdict(result), "conclusion": test.conclusion}
            for test in tests
            for result in test.results
        ]
    )


def _by_region(given: Models | None, settings: Settings) -> dict[str, stored.Model]:
    listed: Any = () if given is None else given if isinstance(given, list | tuple) else [given]
    models = [model for model in listed if isinstance(model, Model)]
    models += map(
        Model.load, model_files([Path(own) for own in listed if not isinstance(own, Model)])
    )
    regions = [region.name for region in settings.layout.regions]
    return by_region([(repr(model.version), model._content) for model in models], regions)


def _settings_of(config: PathLike | None, given: Mapping[str, object]) -> Settings:
    """As for a command, an argument beats a variable, which beats the file."""
    named = config or os.environ.get("MFDSTREAM_CONFIG")
    return load_settings(Path(named) if named else None, os.environ, given)


def _tables_of(given: Frames | None, name: str) -> list[Table]:
    tables: list[Table] = []
    for table in () if given is None else given if isinstance(given, list | tuple) else [given]:
        if isinstance(table, pd.DataFrame):
            tables.append(source_of(table, name))
        elif not isinstance(table, str | os.PathLike):
            raise InputError(f"{name} must be a DataFrame or a path, not {type(table).__name__}")
        else:
            tables.append(Path(table))
    return tables


def _history(
    reads: Frames, congestion: Frames | None, links: pd.DataFrame | PathLike | None
) -> Tables:
    return Tables(
        _tables_of(reads, "reads"), _tables_of(congestion, "congestion"), _table_of(links, "links")
    )


def _table_of(given: pd.DataFrame | PathLike | None, name: str) -> Table | None:
    return next(iter(_tables_of(given, name)), None)


@contextmanager
def _as_a_command() -> Iterator[None]:
    """A file that cannot be opened is bad input."""
    try:
        yield
    except OSError as error:
        if not error.filename:
            raise
        raise InputError(f"{error.filename}: {error.strerror}") from None
