"""The settings that a state rests on. A worker that differs in one is refused.

What `basis_of` returns is a stored format.
"""

import hashlib

import orjson

from mfdstream.config.settings import DEFAULT_REGION, RegionSettings, Settings


def basis_of(settings: Settings, cluster_id: str) -> dict[str, object]:
    """The keys are the names that a refusal shows."""
    layout = settings.layout
    # As the config spells them, which is what states of every format have.
    listed = sorted(settings.regions.items()) or [(DEFAULT_REGION, RegionSettings())]
    regions = [
        (name, *(None if ids is None else sorted(ids) for ids in (own.cameras, own.segments)))
        for name, own in listed
    ]
    return {
        "Kafka cluster": cluster_id,
        "step": settings.step,
        "list of windows": list(layout.window_minutes),
        "set of regions": hashlib.sha256(orjson.dumps(regions)).hexdigest(),
        "time zone": settings.timezone or "UTC",
        "status table": settings.status_table,
        "set of input topics": list(settings.topics.inputs),
        # None is what a state has that does not mention it.
        "merge_o_and_0": settings.merge_o_and_0 or None,
    }
