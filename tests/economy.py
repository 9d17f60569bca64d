"""One small labelled data set, so that tests of the edge and the reports share compilations."""

import numpy as np
import pandas as pd

DATES = ["1975Q1", "1990Q1", "2005Q1"]
OPTIONS = {"lags": 2, "horizon": 4}


def economy(relevance=1.0, seed=0):
    """Two quarterly series from 1970Q1, and an instrument for the first shock."""
    rng = np.random.default_rng(seed)
    shocks = rng.normal(size=(160, 2))
    y = shocks @ np.array([[1.0, 0.5], [0.3, 1.0]])
    for t in range(1, len(y)):
        y[t] += 0.5 * y[t - 1]
    index = pd.period_range("1970Q1", periods=len(y), freq="Q")
    z = relevance * shocks[:, 0] + 0.3 * rng.normal(size=len(y))
    return pd.DataFrame(y, index, ["rate", "gdp"]), pd.Series(z, index, name="surprise")
