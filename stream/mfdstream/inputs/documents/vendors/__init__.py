"""Presets for vendors' own formats: presets.toml, and a file for each that needs more than paths.

A preset returns the items of a document, or None if the document is not its own. For an event of
another kind, such as a heartbeat, it returns no items. docs/feeds.md has the sources.
"""

import tomllib
from importlib.resources import files

from mfdstream.config.feed import Feed
from mfdstream.config.kinds import CONGESTION, READS, Kind
from mfdstream.inputs.documents.mapping import by_paths
from mfdstream.inputs.documents.paths import Item
from mfdstream.inputs.documents.vendors.amap import amap
from mfdstream.inputs.documents.vendors.baidu import baidu
from mfdstream.inputs.documents.vendors.frigate import frigate
from mfdstream.inputs.documents.vendors.gat1400 import gat1400
from mfdstream.inputs.documents.vendors.here import here
from mfdstream.inputs.documents.vendors.hikvision import hikvision
from mfdstream.inputs.documents.vendors.items import Preset
from mfdstream.inputs.documents.vendors.openalpr import openalpr
from mfdstream.inputs.documents.vendors.plate_recognizer import plate_recognizer
from mfdstream.inputs.documents.vendors.tomtom import tomtom


def _of_paths(feed: Feed) -> Preset:
    first_keys = {path.split(".")[0].split("[")[0] for path in feed.plate + feed.travel_time}

    def preset(document: Item) -> list[Item] | None:
        found = None if first_keys.isdisjoint(document) else by_paths(feed, document)
        # A publication may hold other kinds of measurement between its travel times.
        return found and [item for item in found if item.get("travel_time", 0) is not None]

    return preset


_ENTRIES = tomllib.loads(files(__name__).joinpath("presets.toml").read_text("utf-8"))
_FEEDS = [(name.partition(":")[0], Feed(**entry)) for name, entry in _ENTRIES.items()]


def _presets(kind: Kind, *coded: Preset) -> list[tuple[str, Preset]]:
    by_name = [(name, _of_paths(feed)) for name, feed in _FEEDS if feed.kind is kind]
    return by_name + [(preset.__name__, preset) for preset in coded]


PRESETS = {
    READS: _presets(READS, openalpr, plate_recognizer, frigate, hikvision, gat1400),
    CONGESTION: _presets(CONGESTION, amap, baidu, tomtom, here),
}
