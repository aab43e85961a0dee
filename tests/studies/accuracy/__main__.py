import argparse
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat

import pandas as pd

from studies.accuracy import drift, faults, looking_ahead, numbers, parts, saturation
from studies.accuracy.cities import GIVEN, PUT_ASIDE, TUNED_ON, traffic_of

SEEN = [*GIVEN, *TUNED_ON]
REAL_STREETS = ["ingolstadt", "helsinki", "luebeck-port", "cologne-port"]
TOWNS_ASIDE = [name for name in PUT_ASIDE if "," not in name]
# The faults of the first two have shaped the method.
FAULTS_ASIDE = TOWNS_ASIDE[2:]
# Each table's rows, and the cities that it is made for unless others are named.
TABLES = {
    "cities": (saturation.city_rows, [*SEEN, *PUT_ASIDE]),
    "gantries": (saturation.gantry_rows, ["whole", "end"]),
    "parts": (parts.part_rows, [*REAL_STREETS, *TOWNS_ASIDE]),
    "numbers": (numbers.number_rows, [*SEEN, *PUT_ASIDE]),
    "forecast": (looking_ahead.forecast_rows, ["ingolstadt", "i405", *TOWNS_ASIDE]),
    "faults": (faults.fault_rows, FAULTS_ASIDE),
    "incidents": (faults.incident_rows, TOWNS_ASIDE),
    "naming": (faults.naming_rows, FAULTS_ASIDE),
    "babble": (faults.babble_rows, FAULTS_ASIDE),
    "history": (faults.history_rows, ["helsinki", "luebeck-port"]),
    "drift": (drift.drift_rows, [*drift.CITIES]),
}
SUMMARIES = {"parts": parts.summary, "numbers": numbers.summary, "faults": faults.summary}


def rows_of(table, city):
    return [{"city": city} | row for row in TABLES[table][0](city)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="make accuracy")
    parser.add_argument("--table", choices=TABLES, action="append", help="default: cities")
    parser.add_argument("cities", nargs="*")
    arguments = parser.parse_args()
    for table in arguments.table or ["cities"]:
        names = arguments.cities or TABLES[table][1]
        with ProcessPoolExecutor() as pool:
            # First, since two cities may share a town.
            towns = {name.partition(",")[0] for name in names if name in TUNED_ON | PUT_ASIDE}
            list(pool.map(traffic_of, towns))
            cities = pool.map(rows_of, repeat(table), names)
            rows = pd.DataFrame(row for city in cities for row in city)
        rows = SUMMARIES.get(table, pd.DataFrame)(rows)
        plain = dict.fromkeys(["width", "highest"], "{:.2f}".format)
        text = rows.to_string(
            index=False, na_rep="-", formatters=plain, float_format="{:.1%}".format
        )
        print(f"{table}\n{text}\n", flush=True)
