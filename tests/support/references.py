"""Reference eigenvalues, each with its source and accuracy, and a way to compare with them."""

import json
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

VALUES = json.loads(Path(__file__).with_suffix(".json").read_text())


def numbers(pairs):
    return np.array([complex(*pair) for pair in pairs])


def mismatch(found, expected):
    """The largest distance when two sets are paired off; they must be of one size."""
    found, expected = np.asarray(found), np.asarray(expected)
    assert len(found) == len(expected), f"found {found}, expected {expected}"
    distances = abs(found[:, None] - expected)
    return distances[linear_sum_assignment(distances)].max(initial=0.0)
