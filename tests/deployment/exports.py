"""Compares two CSV exports of one track."""

import csv

import numpy as np


def assert_same_estimates(export, expected):
    """But for the track's name, and the last digits, which depend on how steps were batched."""
    ours, theirs = (list(csv.DictReader(text.splitlines())) for text in (export, expected))
    for column in theirs[0].keys() - {"track"}:
        got, wanted = ([row[column] for row in rows] for rows in (ours, theirs))
        if column in ("step", "time", "status"):
            assert got == wanted
        else:
            np.testing.assert_allclose(np.array(got, float), np.array(wanted, float), atol=1e-6)
