"""Baidu's traffic status."""

from mfdstream.inputs.documents.paths import Item, objects
from mfdstream.inputs.documents.vendors.items import FailedReplyError
from mfdstream.inputs.fields.columns import as_text
from mfdstream.inputs.fields.statuses import UNKNOWN

_NAMELESS = "UNKNOW"


def baidu(document: Item) -> list[Item] | None:
    if "road_traffic" not in document:
        if document.keys() == {"status", "message"} and as_text(document["status"]) != "0":
            raise FailedReplyError
        return None
    samples = []
    for road in objects(document["road_traffic"]):
        # A reply lists only the stretches that are not free.
        codes = [as_text(part.get("status")) for part in objects(road.get("congestion_sections"))]
        worst, name = max(codes, default="1"), as_text(road.get("road_name"))
        known = worst not in ("", "0") and name != _NAMELESS
        samples.append({"segment": name, "status": worst if known else UNKNOWN})
    return samples
