"""Amap's traffic status."""

from mfdstream.inputs.documents.paths import Item, at, objects
from mfdstream.inputs.documents.vendors.items import FailedReplyError, joined, segment_name
from mfdstream.inputs.fields.columns import as_text
from mfdstream.inputs.fields.statuses import UNKNOWN


def amap(document: Item) -> list[Item] | None:
    if "infocode" not in document and "trafficinfo" not in document:
        return None
    if as_text(document.get("status", 1)) != "1" or at(document, "trafficinfo.roads") is None:
        raise FailedReplyError
    return [
        {
            "segment": segment_name(
                road.get("name"), road.get("lcodes") or joined(road, "direction", "polyline")
            ),
            "status": as_text(road.get("status")).lstrip("0") or UNKNOWN,
        }
        for road in objects(at(document, "trafficinfo.roads"))
    ]
