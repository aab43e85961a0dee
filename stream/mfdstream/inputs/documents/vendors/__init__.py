"""Presets for vendors' own formats, one file for each. docs/feeds.md has the sources.

A preset returns the items of a document, or None if the document is not its own. For an event of
another kind, such as a heartbeat, it returns no items.
"""

from mfdstream.config.kinds import CONGESTION, READS
from mfdstream.inputs.documents.vendors.amap import amap
from mfdstream.inputs.documents.vendors.frigate import frigate
from mfdstream.inputs.documents.vendors.gat1400 import gat1400
from mfdstream.inputs.documents.vendors.here import here
from mfdstream.inputs.documents.vendors.hikvision import hikvision
from mfdstream.inputs.documents.vendors.items import Preset
from mfdstream.inputs.documents.vendors.openalpr import openalpr
from mfdstream.inputs.documents.vendors.plate_recognizer import plate_recognizer
from mfdstream.inputs.documents.vendors.tomtom import tomtom

PRESETS: dict[object, tuple[Preset, ...]] = {
    READS: (openalpr, plate_recognizer, frigate, hikvision, gat1400),
    CONGESTION: (amap, tomtom, here),
}
