import argparse
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat

import pandas as pd

from studies.accuracy import drift, looking_ahead, tables
from studies.accuracy.cases import GIVEN, SHARED
from studies.accuracy.cities import HELD_OUT_TOWNS, TOWNS

GIVEN_HERE = [*GIVEN] * SHARED.is_dir()
WITH_JOURNEYS = [name for name in GIVEN_HERE if name != "i405"]
# Each table's rows, and the cities that it is made for unless others are named.
TABLES = {
    "saturation": (tables.saturation_rows, [*GIVEN_HERE, *TOWNS]),
    "held-out": (tables.saturation_rows, [*HELD_OUT_TOWNS]),
    "draws": (tables.draw_rows, GIVEN_HERE[:1]),
    "faults": (tables.fault_rows, WITH_JOURNEYS),
    "held-out-faults": (tables.fault_rows, [*HELD_OUT_TOWNS] * SHARED.is_dir()),
    "history": (tables.history_rows, WITH_JOURNEYS),
    "forecast": (looking_ahead.forecast_rows, [*GIVEN_HERE, *TOWNS]),
    "held-out-forecast": (looking_ahead.forecast_rows, [*HELD_OUT_TOWNS]),
    "drift": (drift.drift_rows, [*drift.CITIES]),
}


def rows_of(table, city):
    return [{"city": city} | row for row in TABLES[table][0](city)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="make accuracy")
    parser.add_argument("--table", choices=TABLES, action="append")
    parser.add_argument("cities", nargs="*")
    arguments = parser.parse_args()
    for table in arguments.table or TABLES:
        with ProcessPoolExecutor() as pool:
            cities = pool.map(rows_of, repeat(table), arguments.cities or TABLES[table][1])
            rows = pd.DataFrame(row for city in cities for row in city)
        formats = {"formatters": {"width": "{:.2f}".format}, "float_format": "{:.1%}".format}
        text = rows.to_string(index=False, na_rep="-", **formats)
        print(f"{table}\n{text}\n", flush=True)
