"""What only the closer knows, and leaves in Redis for every worker to show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypedDict

import orjson

from mfdvd.model import Model
from mfdvd.sensors.faults import CameraFault

FIELDS = ["models", "silent", "faults", "roads_end"]


class ModelInUse(TypedDict):
    version: str
    since_ms: int
    last_day: str | None
    # The curves, as in the model file.
    windows: dict[str, Any]


@dataclass(frozen=True)
class Notices:
    """All are by region. Where cameras are watched, `silent` has when each last had a read."""

    models: Mapping[str, ModelInUse] = field(default_factory=dict)
    silent: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    faults: Mapping[str, Mapping[str, CameraFault]] = field(default_factory=dict)
    # The end of the step whose roads are stored beside these.
    roads_end: str | None = None

    @classmethod
    def parse(cls, stored: Sequence[bytes | None]) -> "Notices":
        """Take the values of `FIELDS`."""
        *texts, roads_end = stored
        models, silent, faults = (orjson.loads(text or b"{}") for text in texts)
        for cameras in faults.values():
            cameras |= {camera: CameraFault(*fault) for camera, fault in cameras.items()}
        return cls(models, silent, faults, roads_end.decode() if roads_end else None)


def models_in_use(
    models: Mapping[str, Model], before: Mapping[str, ModelInUse], now_ms: int
) -> dict[str, ModelInUse]:
    since_ms = {(region, used["version"]): used["since_ms"] for region, used in before.items()}
    return {
        region: {
            "version": model.version,
            "since_ms": since_ms.get((region, model.version), now_ms),
            "last_day": max(model.days or (), default=None),
            "windows": {minutes: curve.model_dump() for minutes, curve in model.windows.items()},
        }
        for region, model in models.items()
    }
