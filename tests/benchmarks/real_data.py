"""Bank, Adult and Credit as measures: standardised, grouped, and with 5% uniform noise."""

import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.append(str(Path(__file__).parents[1]))

import public_data

NAMES = ("Bank", "Adult", "Credit")
NOISE = 0.05


def data_folder():
    return public_data.folder()


@cache
def _table(name):
    """The coordinates and the group columns."""
    folder = data_folder()
    if name == "Bank":
        frame = pd.read_csv(folder / "bank.csv", sep=";")
        return frame[["age", "balance", "duration"]], [frame["marital"]]
    if name == "Adult":
        frame = pd.read_csv(folder / "adult.data.gz", header=None, skipinitialspace=True)
        return frame[[0, 2, 4, 10, 12]], [frame[9], frame[8]]
    frame = pd.read_csv(folder / "creditcard.csv.gz")
    amounts = [f"{kind}_AMT{month}" for kind in ("BILL", "PAY") for month in range(1, 7)]
    groups = [frame[column].where(frame[column].isin([1, 2]), 3) for column in ("MARRIAGE", "EDUCATION")]
    return frame[["LIMIT_BAL", "AGE", *amounts]], groups


def load(name):
    table, groups = _table(name)
    table = (table - table.mean()) / table.std(ddof=0)
    low, high = table.min().to_numpy(), table.max().to_numpy()
    rng = np.random.default_rng(0)
    measures = []
    for _, rows in table.groupby(groups, sort=True):
        noise = rng.uniform(low, high, (round(len(rows) * NOISE / (1 - NOISE)), table.shape[1]))
        measures.append(np.ascontiguousarray(np.vstack([rows.to_numpy(), noise])))
    return measures
