"""`replay`, `fit` and `--help`, beside a pandas script, on the grid city's history."""

import resource
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from itertools import product
from pathlib import Path

import pyarrow.parquet

from rig.command import COMMAND, json_lines
from rig.environments import ROOT
from studies.bench.contenders import PEERS
from studies.bench.throughput import WrongAnswerError

HISTORY = ROOT.parent / "shared/data/grid-city/history"
PANDAS = "pandas, distinct plates in tumbling hours"


def count_reads():
    return pyarrow.parquet.ParquetFile(HISTORY / "reads.parquet").metadata.num_rows


def run(runs):
    """Return each command's CPU-seconds and its seconds on the wall, for every run."""
    reads, costs = HISTORY / "reads.parquet", defaultdict(list)
    files = ["--reads", reads, "--congestion", HISTORY / "congestion-index.parquet"]
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder) / "model.json"
        commands = {
            "`--help`": [*COMMAND, "--help"],
            "`fit`": [*COMMAND, "fit", *files, "-o", model],
            PANDAS: [sys.executable, PEERS / "pandas_hours.py", reads],
            "`replay`": [*COMMAND, "replay", *files],
            "`replay --model`": [*COMMAND, "replay", *files, "--model", model],
        }
        for _ in range(runs):
            outputs = {}
            for name, command in commands.items():
                outputs[name], cost = _timed(command)
                costs[name].append(cost)
            _check(json_lines(outputs["`replay`"]), outputs[PANDAS])
    return costs


def regions(city, runs):
    """Return the CPU-seconds of `replay` for every run: by whether it has models, and regions."""
    costs = defaultdict(list)
    with tempfile.TemporaryDirectory() as name:
        files, commands = city.write(folder := Path(name)), {}
        for site, fitted in product((city.as_one_region(), city), (False, True)):
            flags = [*files, *flags_for(site, folder, fitted)]
            commands[fitted, len(site.region_names)] = site, [*COMMAND, "replay", *flags]
        for key, (site, command) in [*commands.items()] * runs:
            output, (cpu_seconds, _) = _timed(command)
            volumes = {
                (m["window_end"], m["window_minutes"], m["region"]): m["volume"]
                for m in json_lines(output)
            }
            if volumes != site.volumes:
                raise WrongAnswerError(f"replay with {key[1]} regions has wrong volumes")
            costs[key].append(cpu_seconds)
    return costs


def flags_for(site, folder, fitted):
    """Write the site's config and, if it is `fitted`, its models."""
    (config := folder / f"{len(site.region_names)}.toml").write_text("\n".join(site.config()))
    flags = ["--config", config]
    for region, text in site.models().items() if fitted else ():
        (path := folder / f"{region}.json").write_bytes(text)
        flags += ["--model", path]
    return flags


def _timed(command):
    before, began = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.monotonic()
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    cpu_seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return output, (cpu_seconds, time.monotonic() - began)


def _check(messages, hours):
    ours = [m for m in messages if m["window_minutes"] == 60 and m["window_end"][14:16] == "00"]
    # pandas has no row for an hour without reads.
    volumes = {m["window_start"][:13]: m["volume"] for m in ours if m["reads"]}
    rows = (line.replace(" ", "T").split(",") for line in hours.splitlines())
    if volumes != {hour[:13]: int(volume) for hour, volume in rows}:
        raise WrongAnswerError("replay and pandas differ")
