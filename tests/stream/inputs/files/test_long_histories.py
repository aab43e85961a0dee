"""A history is held a piece at a time, and gives what it would give whole."""

import json
import tempfile
import tracemalloc
from collections import deque

import numpy as np
import pandas as pd
import pytest

from mfdstream.config.settings import Settings
from mfdstream.inputs.files import histories
from mfdstream.inputs.files.load import Files
from mfdstream.inputs.formats import scratch
from mfdvd.measuring.history import measure
from rig import bathtub
from rig.loading import EVER, NOW_MS
from rig.traffic import START

pytestmark = pytest.mark.slow


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(scratch, "_IN_MEMORY_BYTES", 1)
    monkeypatch.setattr(histories, "RUN_ROWS", 50_000)
    monkeypatch.setattr(histories, "PIECE_ROWS", 9000)
    monkeypatch.setattr("mfdstream.inputs.formats.parquet._ROWS", 20_000)
    monkeypatch.setattr("mfdstream.inputs.files.load._READS_PER_COUNT", 20_000)


def to_nine_digits(model):
    """Sums that are taken in other pieces differ in their last bits."""
    return json.loads(model.dump(), parse_float=lambda text: f"{float(text):.9g}")


def test_shuffled_files_in_small_pieces_give_the_same_model_and_messages(small_pieces, tmp_path):
    reads, samples, _ = bathtub.days(5, 1.1)
    table = {
        "plate": reads.plates.tolist(),
        "camera": reads.cameras.tolist(),
        "time": reads.times_ms,
    }
    # Whole seconds stay together, since the order of ties shows in a camera's longest silence.
    shuffled = pd.DataFrame(table).sort_values(
        "time", key=lambda t: t * 7919 % 1_000_003, kind="stable"
    )
    shuffled.to_parquet(tmp_path / "reads.parquet")
    table = bathtub.congestion_table(5, 1.1).rename(columns={"time_ms": "time"})
    table.sample(frac=1, random_state=0).to_parquet(tmp_path / "samples.parquet")

    files = Files(Settings(), NOW_MS)
    history = files.hashed_reads([tmp_path / "reads.parquet"])
    held = files.congestion([tmp_path / "samples.parquet"]).held("median")
    assert len(list(history.pieces(60_000))) > 20
    assert len(list(held.pieces())) > 2
    model, again = (
        bathtub.fit_on(*own, step_ms=600_000).model for own in ((reads, samples), (history, held))
    )
    assert to_nine_digits(again) == to_nine_digits(model)
    assert bathtub.replay(model, history, held, step=600) == bathtub.replay(
        model, reads, samples, step=600
    )


def test_memory_does_not_grow_with_the_history(small_pieces, tmp_path):
    def peak_bytes(count):
        rows = np.arange(count)
        path = tmp_path / f"{count}.parquet"
        pd.DataFrame({"plate": rows, "camera": rows % 9, "time": START + rows // 20}).to_parquet(
            path
        )
        settings = Settings(window=[10], step=600)
        tracemalloc.start()
        files = Files(settings, NOW_MS)
        deque(
            measure(
                files.hashed_reads([path]), files.congestion([]).held("median"), settings.layout
            ),
            0,
        )
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    # Both have more than one run of steps, of which two are held at once.
    assert peak_bytes(800_000) < 1.2 * peak_bytes(200_000)


def test_what_goes_to_disk_cannot_be_read_there(small_pieces, file, monkeypatch):
    opened, real = [], tempfile.SpooledTemporaryFile
    monkeypatch.setattr(
        tempfile, "SpooledTemporaryFile", lambda size: opened.append(real(size)) or opened[-1]
    )
    reads = Files(Settings(), NOW_MS).reads([file(["plate,camera,time", f"SECRET1,c,{START}"])])
    assert reads.between(*EVER).plates.tolist() == ["SECRET1"]
    for on_disk in opened:
        on_disk.seek(0)
    assert len(content := b"".join(on_disk.read() for on_disk in opened)) > 50
    assert b"SECRET" not in content
