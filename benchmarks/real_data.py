"""Read a folder of real lifetime data sets, one CSV file each.

Columns are ``time,event`` or ``lower,upper``, with optional ``count`` and ``entry``.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from censored_mixture import make_interval_target, make_target


class DataSet(NamedTuple):
    y: np.ndarray
    count: Any
    table: pd.DataFrame


def load(folder: Path, name: str) -> DataSet:
    table = pd.read_csv(folder / f"{name}.csv")
    entry = table.get("entry")
    if "time" in table:
        y = make_target(table["time"], table["event"], entry=entry)
    else:
        y = make_interval_target(table["lower"], table["upper"], entry=entry)
    return DataSet(y, table["count"].to_numpy() if "count" in table else None, table)


def names(folder: Path) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.csv") if path.stem != "references")
