"""How far the output has come, and what the closer has learnt on the way. It is a stored format."""

from dataclasses import dataclass, field

import numpy as np
import orjson

from mfdstream.worker.state.values import as_json
from mfdvd.measuring.steps import Timeline
from mfdvd.output.message import States
from mfdvd.sensors.coverage import CameraMemory
from mfdvd.sensors.stops import StopDetector

_SUM = np.dtype("<f8")


@dataclass
class Cursor:
    """It is stored as JSON, but for the running sums, which are megabytes in a large city.

    Those lie end to end in a string of their own. The JSON has their names and sizes, in order.
    """

    timeline: Timeline = field(default_factory=Timeline)
    states: States = field(default_factory=dict)
    cameras: dict[str, CameraMemory] = field(default_factory=dict)

    @classmethod
    def parse(cls, text: bytes, sums: bytes) -> "Cursor":
        stored, cameras, rest = orjson.loads(text), {}, np.frombuffer(sums, _SUM)
        for region, past in stored["cameras"].items():
            stops, sizes = StopDetector(**past["stops"]), past["sums"]
            memory = cameras[region] = CameraMemory(past["quiet"], past["silent_shares"], stops)
            # Without its sums, a region learns them again, as it does under a new model.
            if sizes and sum(sizes.values()) <= len(rest):
                memory.model = past["model"]
                for name, size in sizes.items():
                    memory.running[name], rest = rest[:size], rest[size:]
        return cls(Timeline(**stored["timeline"]), stored["states"], cameras)

    def dump(self) -> tuple[str, bytes]:
        cameras = {
            region: {
                "quiet": memory.quiet,
                "silent_shares": memory.silent_shares,
                "stops": memory.stops,
                "sums": {name: len(values) for name, values in memory.running.items()},
                "model": memory.model,
            }
            for region, memory in self.cameras.items()
        }
        sums = (values for memory in self.cameras.values() for values in memory.running.values())
        return (
            as_json({"timeline": self.timeline, "states": self.states, "cameras": cameras}),
            b"".join(values.astype(_SUM, copy=False).data for values in sums),
        )
