import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

from accuracy.cities import BATHTUBS, SUMO_CITIES, write_city
from accuracy.score import judge

ROOT = Path(__file__).parents[2]
GRID_CITY, GRID_CITY_CRITICAL = ROOT.parent / "shared/data/grid-city", 5200


def judge_city(name):
    if name == "grid-city":
        folder, critical = GRID_CITY, GRID_CITY_CRITICAL
    else:
        folder = ROOT / ".cache/cities" / name
        critical = BATHTUBS[name][0].critical_vehicles if name in BATHTUBS else None
        if not (folder / "overload/truth.csv").exists():
            write_city(name, folder)
    return [{"city": name, "from": k} | judge(folder, k, critical) for k in ("index", "status")]


if __name__ == "__main__":
    names = sys.argv[1:] or [*["grid-city"] * GRID_CITY.is_dir(), *SUMO_CITIES, *BATHTUBS]
    with ProcessPoolExecutor() as pool:
        rows = [row for city in pool.map(judge_city, names) for row in city]
    print(pd.DataFrame(rows).to_string(index=False, na_rep="-", float_format="{:.1%}".format))
