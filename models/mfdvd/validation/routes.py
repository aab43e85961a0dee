"""The test in the paper's appendix: is D(t) the delay that trips really meet?"""

import numpy as np
import pandas as pd

from mfdvd.paper.assumptions import route_errors
from mfdvd.paper.delay import SampleHistory
from mfdvd.validation.verdicts import Result, Test, errors

_PAPER_ERROR = 0.03


def route_test(links: pd.DataFrame, samples: SampleHistory, hours: pd.DataFrame) -> Test:
    """Raises `FitError`."""
    # An hour that rests on journeys alone has no D(t) to test.
    hours = hours.dropna(subset="delay")
    ends_ms, delays = hours["end_ms"].to_numpy(np.int64), hours["delay"].to_numpy()
    gaps, routes, measured = route_errors(links, samples, ends_ms, delays)
    mean = errors("MAPE of D(t)", [float(np.mean(gaps))], paper_says="mostly under 3%")
    results = [
        mean,
        Result("hours under 3%", f"{np.mean(np.array(gaps) < _PAPER_ERROR):.0%}", "most"),
        Result("worst hour", f"{max(gaps):.2%}", "higher in the peaks"),
    ]
    return Test(
        "D(t) against random routes",
        "the mean of the segments is the delay that trips meet",
        f"{routes:,} routes in each of {len(gaps):,} hours; {measured:,} of "
        f"{len(links):,} links have congestion data.",
        results,
        [mean],
    )
