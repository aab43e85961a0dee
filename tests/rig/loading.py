"""Read files as a command does, and give back plain rows."""

from mfdstream.config.settings import Settings
from mfdstream.inputs.files.load import Files
from mfdstream.inputs.files.tables import load_links, load_series, settle_free_flow
from mfdvd.paper.delay import STATUSES
from rig.traffic import ms

NOW_MS = ms(365 * 86_400)
EVER = (0, 2 * NOW_MS)


def _files(settings):
    return Files(Settings(**{"timezone": "UTC"} | settings), NOW_MS)


def reads_in(*paths, **settings):
    """Return (plate, camera, ms) in time order."""
    with _files(settings) as files:
        reads = files.reads(paths).between(*EVER)
    columns = (reads.plates, reads.cameras, reads.times_ms)
    return list(zip(*(column.tolist() for column in columns), strict=True))


def samples_in(*paths, **settings):
    """Return (segment, ms, index or status) in time order."""
    with _files(settings) as files:
        settle_free_flow(congestion := files.congestion(paths), None)
    samples = congestion.between(*EVER)
    pairs = zip(samples.value.tolist(), samples.form.tolist(), strict=True)
    values = [STATUSES[form] if form >= 0 else round(index, 6) for index, form in pairs]
    return list(zip(samples.segments.tolist(), samples.times_ms.tolist(), values, strict=True))


def series_in(*paths, **settings):
    with _files(settings) as files:
        series = load_series(files, paths)
    return list(series[["end_ms", "window_minutes", "volume", "delay"]].itertuples(False, None))


def links_in(path, **settings):
    with _files(settings) as files:
        return list(load_links(files, path).itertuples(False, None))
