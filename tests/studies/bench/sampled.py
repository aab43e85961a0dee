"""The `mfdstream` command under a profiler of CPU time: `sampled.py FILE ARGUMENT…`.

FILE gets the seconds of each stage as JSON, again and again, since a worker is killed at the end.
A sample counts for the innermost function on the stack that `STAGES` names.
"""

import json
import signal
import sys
import time
from collections import Counter
from pathlib import Path

STAGES = {
    "Starting up": ["_find_and_load", "Model.parse", "Windows.__init__"],
    "Parsing JSON, or reading files": ["parse_uniform", "Reader.opened", "Files._reads"],
    "Checking, hashing and storing reads": ["Agents.handle"],
    "Fetching and packing each step": ["Closer.turn"],
    "Counting plates": ["RegionGroup._count_plates", "RegionGroup.make_room"],
    "Following journeys": ["Corrections.follow", "Routes.evidence"],
    "Camera health and the journey delay": ["Corrections.step", "RegionGroup._check_cameras"],
    "Congestion": ["Delays.at", "StepInputs.samples"],
    "Windows, messages and the forecast": ["Windows.close", "messages_for"],
}
KAFKA, REST = "Taking records from Kafka", "The event loop, sockets and the rest"
_STAGE_OF = {function: stage for stage, functions in STAGES.items() for function in functions}
_SAMPLE_SECONDS, _SAMPLES_A_WRITE = 0.004, 20


def main():
    path, seconds, samples = Path(sys.argv.pop(1)), Counter(), 0

    def sample(_, frame):
        nonlocal samples
        while frame and frame.f_code.co_qualname not in _STAGE_OF:
            frame = frame.f_back
        # Only the main thread takes signals. The other one is Faust's consumer.
        stage = _STAGE_OF[frame.f_code.co_qualname] if frame else REST
        seconds[stage] += time.thread_time() - seconds.total()
        if (samples := samples + 1) % _SAMPLES_A_WRITE == 0:
            others = {KAFKA: time.process_time() - time.thread_time()}
            (new := path.with_suffix(".new")).write_text(json.dumps({**seconds, **others}))
            new.replace(path)
        signal.setitimer(signal.ITIMER_PROF, _SAMPLE_SECONDS)

    signal.signal(signal.SIGPROF, sample)
    signal.setitimer(signal.ITIMER_PROF, _SAMPLE_SECONDS)
    from mfdstream.cli import main

    try:
        main()
    finally:
        signal.signal(signal.SIGPROF, signal.SIG_IGN)


if __name__ == "__main__":
    main()
