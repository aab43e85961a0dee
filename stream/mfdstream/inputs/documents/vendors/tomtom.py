"""TomTom's flow segment data."""

from mfdstream.inputs.documents.paths import Item, at, objects
from mfdstream.inputs.documents.vendors.items import first_given, segment_name
from mfdstream.inputs.fields.numbers import to_number


def tomtom(document: Item) -> list[Item] | None:
    if type(flow := document.get("flowSegmentData")) is not dict:
        return None
    points = objects(at(flow, "coordinates.coordinate"))
    ends = [
        f"{point.get('latitude')},{point.get('longitude')}" for point in points[:1] + points[-1:]
    ]
    measured = (
        flow.get("roadClosure") not in (True, "true") and to_number(flow.get("confidence")) != 0
    )
    reference = first_given(flow.get("openlr"), flow.get("openLr"), " to ".join(ends))
    return [
        {
            "segment": segment_name(None, reference),
            "travel_time": flow.get("currentTravelTime") if measured else 0,
            "free_flow": flow.get("freeFlowTravelTime"),
        }
    ]
