"""The model file, and its sections."""

from mfdvd.model.curves import Basis, CriticalLoad, Curve, Gating, UsualFlow
from mfdvd.model.fields import MOST_NAMES
from mfdvd.model.file import MOST_BYTES, SCHEMA, CongestionKind, Model, ModelError, Verdict, explain
from mfdvd.model.sensors import (
    Agreement,
    CameraSet,
    FlowAgreement,
    FreeFlow,
    FreeFlowTable,
    Journeys,
    Scale,
    SegmentSet,
)

__all__ = [
    "MOST_BYTES",
    "MOST_NAMES",
    "SCHEMA",
    "Agreement",
    "Basis",
    "CameraSet",
    "CongestionKind",
    "CriticalLoad",
    "Curve",
    "FlowAgreement",
    "FreeFlow",
    "FreeFlowTable",
    "Gating",
    "Journeys",
    "Model",
    "ModelError",
    "Scale",
    "SegmentSet",
    "UsualFlow",
    "Verdict",
    "explain",
]
