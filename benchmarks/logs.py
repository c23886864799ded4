"""Gaps and service times from three public logs, which docs/benchmarks.md credits."""

import numpy as np
import pandas as pd

import gpusim as gs


def recorded(folder, seconds_per_generated_token=0.05):
    """The gaps and the service times, in seconds, by the name of the log."""
    azure, grid = folder / "AzureLLMInferenceTrace_code.csv", folder / "LCG-2005_first12h.swf"
    bank, tokens = folder / "anonymous_bank_1999-02-07_13.txt", pd.read_csv(azure)
    jobs = np.loadtxt(grid, comments=";", usecols=(1, 3))
    gaps = {"Azure": gs.read_log(azure, timestamp="TIMESTAMP").values, "LCG": np.diff(jobs[:, 0])}
    services = {
        "Azure": (
            0.0002 * tokens.ContextTokens + seconds_per_generated_token * tokens.GeneratedTokens
        ).to_numpy(),
        "LCG": jobs[jobs[:, 1] >= 0, 1],
        "bank": gs.read_log(bank, column="ser_time", where={"outcome": "AGENT"}).values,
    }
    return gaps, services
