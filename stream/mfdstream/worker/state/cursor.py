"""How far the output has come, and what the closer has learnt on the way. It is a stored format."""

from dataclasses import dataclass, field

import numpy as np
import orjson

from mfdstream.worker.state.values import as_json
from mfdvd.measuring.steps import Timeline
from mfdvd.names import folded
from mfdvd.output.message import States
from mfdvd.sensors.coverage import CameraMemory
from mfdvd.sensors.stops import StopDetector

# The stored name of each of a `StopDetector`'s fields.
_STOP_FIELDS = {
    "reads_per_ms": "reads_per_ms",
    "heard_ms": "last_step_ms",
    "last_read_ms": "last_read_ms",
    "usual_gap_ms": "usual_gap_ms",
    "gaps_seen": "gaps_seen",
    "stopped": "stopped",
    "blackouts": "spans",
}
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
        for region, past in stored["silences"].items():
            stops = StopDetector(**{ours: past["pulse"][key] for key, ours in _STOP_FIELDS.items()})
            quiet = {folded(name): quiet for name, quiet in past["cameras"].items()}
            memory = cameras[region] = CameraMemory(quiet, past["dark"], stops)
            sizes = past.get("sums", {})
            # Without its sums, a region learns them again, as it does under a new model.
            if sizes and sum(sizes.values()) <= len(rest):
                memory.model = past["model"]
                for name, size in sizes.items():
                    memory.running[name], rest = rest[:size], rest[size:]
        return cls(Timeline(**stored["timeline"]), stored["states"], cameras)

    def dump(self) -> tuple[str, bytes]:
        cameras = {
            region: {
                "cameras": memory.quiet,
                "dark": memory.silent_shares,
                "pulse": {key: getattr(memory.stops, ours) for key, ours in _STOP_FIELDS.items()},
                "sums": {name: len(values) for name, values in memory.running.items()},
                "model": memory.model,
            }
            for region, memory in self.cameras.items()
        }
        sums = (values for memory in self.cameras.values() for values in memory.running.values())
        return (
            as_json({"timeline": self.timeline, "states": self.states, "silences": cameras}),
            b"".join(values.astype(_SUM, copy=False).data for values in sums),
        )
