"""Distinct plates in each tumbling hour of a Parquet file, as an analyst would count them."""

import sys

import pandas as pd

reads = pd.read_parquet(sys.argv[1], columns=["plate", "time"])
reads.groupby(reads["time"].dt.floor("h"))["plate"].nunique().to_csv(sys.stdout, header=False)
