"""HERE's traffic flow."""

from mfdstream.inputs.documents.paths import Item, at, objects
from mfdstream.inputs.documents.vendors.items import first_given, joined, segment_name
from mfdstream.inputs.fields.numbers import to_number

# At or below this, HERE's speed is the speed limit and no measurement.
_HERE_GUESSES_UP_TO = 0.5


def here(document: Item) -> list[Item] | None:
    if "sourceUpdated" not in document and at(document, "results[0].currentFlow") is None:
        return None
    samples = []
    for result in objects(document.get("results")):
        closed = at(result, "currentFlow.traversability") not in (None, "open")
        closed |= to_number(at(result, "currentFlow.jamFactor")) == 10
        guessed = to_number(at(result, "currentFlow.confidence")) <= _HERE_GUESSES_UP_TO
        tmc = joined(
            at(result, "location.tmc"),
            "ebuCountryCode",
            "tableId",
            "locationId",
            "queuingDirection",
        )
        others = (at(result, f"location.{name}") for name in ("olr", "hash", "shape"))
        samples.append(
            {
                "segment": segment_name(
                    at(result, "location.description"), first_given(tmc, *others)
                ),
                "time": document.get("sourceUpdated"),
                "speed": 0 if closed or guessed else at(result, "currentFlow.speed") or 0,
                "free_flow": at(result, "currentFlow.freeFlow"),
            }
        )
    return samples
