"""Peak memory of `replay` on 60 million simulated reads. Run it with `make bench-memory`.

A run counts only if its volumes are right.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv

from rig.command import COMMAND, json_lines
from rig.traffic import START

READS_AN_HOUR, VEHICLES_AN_HOUR, CAMERAS, SEGMENTS = 2_000_000, 500_000, 3905, 310
HOURS = (3, 30)


def named(prefix, numbers):
    return pyarrow.compute.binary_join_element_wise(prefix, pa.array(numbers).cast(pa.string()), "")


def write_reads(path, hours):
    """Newest hour first, and in no order within it. Return each hour's volume."""
    random, volumes = np.random.default_rng(0), []
    schema = pa.schema({"plate": pa.string(), "camera": pa.string(), "time": pa.timestamp("s")})
    with pyarrow.csv.CSVWriter(path, schema) as writer:
        for hour in reversed(range(hours)):
            # Half of the vehicles are new each hour, so that their number grows too.
            first = hour * VEHICLES_AN_HOUR // 2
            vehicles = random.integers(first, first + VEHICLES_AN_HOUR, READS_AN_HOUR)
            cameras = random.integers(0, CAMERAS, READS_AN_HOUR)
            seconds = START + hour * 3600 + random.integers(0, 3600, READS_AN_HOUR)
            columns = [named("SIM", vehicles), named("cam-", cameras), seconds.astype("M8[s]")]
            writer.write(pa.table(columns, schema=schema))
            volumes.insert(0, len(np.unique(vehicles)))
    return volumes


def one_run(folder, hours):
    reads, congestion, output = (folder / name for name in ("reads.csv", "roads.csv", "out.jsonl"))
    volumes = write_reads(reads, hours)
    times = range(START, START + hours * 3600, 600)
    samples = (f"road-{segment},{time},1.5\n" for time in times for segment in range(SEGMENTS))
    congestion.write_text("".join(["segment,time,index\n", *samples]))
    with output.open("w") as file:
        flags = ["--reads", reads, "--congestion", congestion]
        process = subprocess.Popen(
            [*COMMAND, "replay", *flags], stdout=file, stderr=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
    hourly = [m for m in json_lines(output.read_text()) if m["window_minutes"] == 60]
    if status or [m["volume"] for m in hourly[59::60]] != volumes:
        raise SystemExit("the volumes are wrong")
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) // 10**6
    seconds = usage.ru_utime + usage.ru_stime
    print(
        f"{hours * READS_AN_HOUR:>11,} reads: {megabytes} MB, {seconds:.0f} CPU-seconds", flush=True
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        for length in HOURS:
            one_run(Path(name), length)
