"""Where the CPU time goes, by stage."""

import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from studies.bench import offline, sampled, throughput
from studies.bench.contenders import mfdstream

REDIS = "Redis"
NAMES = [REDIS, sampled.KAFKA, *sampled.STAGES, sampled.REST]


async def of_backlog(feed):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, sampled.__file__, path := Path(folder) / "stages.json"]
        cost = await throughput.run("mfdstream", partial(mfdstream, command=command), feed)
        return json.loads(path.read_text()) | {REDIS: cost.cpu_seconds[-1]}


def of_replay(site):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        flags = [*site.write(folder), *offline.flags_for(site, folder, fitted=True)]
        command = [sys.executable, sampled.__file__, folder / "stages.json", "replay", *flags]
        subprocess.run(command, capture_output=True, check=True)
        return json.loads((folder / "stages.json").read_text())
