"""The simulated towns: their streets and their drivers."""

from pathlib import Path

from studies.accuracy.streets import Blocks, RealStreets, Rings
from studies.accuracy.traffic import Town

ROOT = Path(__file__).parents[3]
SHARED = ROOT.parent / "shared"


def _streets(name, *box):
    return RealStreets(SHARED / f"data/networks/{name}.net.xml.gz", box)


# These shaped the method.
TOWNS = {
    "luxembourg-west": Town(_streets("luxembourg", 4300, 5700, 6500, 8000), 0.4, seed=31),
    "luxembourg-south": Town(_streets("luxembourg", 5800, 3000, 8800, 5700), 0.2, seed=32),
    "hersfeld-west": Town(_streets("bad-hersfeld", 5300, 7000, 7600, 9200), 0.3, seed=33),
    "monaco-west": Town(_streets("monaco", 2200, 0, 4800, 2400), 0.5, seed=34),
    "manhattan-south": Town(_streets("manhattan", -50, -50, 1550, 2150), 0.3, seed=35),
    "cologne-rerouting": Town(_streets("cologne-port"), 0.8, seed=36),
    "adlershof": Town(RealStreets(Path("tools/game/DRT/osm.net.xml")), 0.4, seed=21),
    "river": Town(Blocks(15, 12, 170, river=True), 0.4, seed=11),
    "rings": Town(Rings(9, 18, 150), 0.3, seed=12),
    "suburb": Town(Blocks(13, 10, 280), 0.15, seed=14),
}
# These were put aside until the method was settled. Never tune on them.
TOWNS_ASIDE = {
    "luxembourg-centre": Town(_streets("luxembourg", 6500, 5700, 8600, 7800), 0.5, seed=41),
    "luxembourg-east": Town(_streets("luxembourg", 7800, 7400, 11200, 10000), 0.3, seed=42),
    "luxembourg-north": Town(_streets("luxembourg", 5400, 7900, 7900, 10200), 0.6, seed=43),
    "luxembourg-far-west": Town(_streets("luxembourg", 800, 6000, 4300, 9400), 0.2, seed=44),
    "hersfeld-east": Town(_streets("bad-hersfeld", 7300, 5600, 10000, 8600), 0.4, seed=45),
    "monaco-east": Town(_streets("monaco", 4600, 1800, 7600, 5200), 0.25, seed=46),
    "manhattan-north": Town(_streets("manhattan", 850, 6250, 2450, 8750), 0.6, seed=47),
}
