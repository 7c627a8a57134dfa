"""Held-out likelihood of two Weibulls beside peers: ``python -m benchmarks.small_samples DIR``.

Five stratified folds on each right-censored data set in the folder, with counts expanded to
rows. Every fitter sees the same folds. A fold on which a peer raises or scores minus infinity is
counted, and left out of that comparison for both.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.model_selection import RepeatedStratifiedKFold

from benchmarks import real_data
from benchmarks.peer_fits import fit_reliability, fit_surpyval, weibull_log_likelihoods
from censored_mixture import CensoredMixture

PEERS = {"reliability": fit_reliability, "surpyval": fit_surpyval}


def folds(folder: Path, n_repeats: int):
    for name in real_data.names(folder):
        y, count, _ = real_data.load(folder, name)
        if y.dtype.names == ("event", "time"):
            y = y if count is None else np.repeat(y, count)
            repeats = n_repeats if len(y) < 5000 else 1
            splitter = RepeatedStratifiedKFold(n_splits=5, n_repeats=repeats, random_state=0)
            for train, test in splitter.split(y, y["event"]):
                yield name, y[train], y[test]


def our_score(train: np.ndarray, test: np.ndarray) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return CensoredMixture().fit(train).score(test)


def peer_score(fit, train: np.ndarray, test: np.ndarray) -> float:
    try:
        score = weibull_log_likelihoods(test, *fit(train)).mean()
    except Exception:  # a peer may fail in any way
        return np.nan
    return score if np.isfinite(score) else np.nan


def report(scores: pd.DataFrame) -> None:
    by_set = scores.groupby("data")
    table = by_set[["ours"]].mean()
    for peer in PEERS:
        table[f"lead over {peer}"] = (scores["ours"] - scores[peer]).groupby(scores["data"]).mean()
        table[f"{peer} failed"] = by_set[peer].size() - by_set[peer].count()
    print(table.round(4).to_string())
    print(table.filter(like="lead").agg(["mean", "median"]).round(4).to_string())
    print(f"ours is finite on {np.isfinite(scores['ours']).sum()} of {len(scores)} folds")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--repeats", type=int, default=3, help="shuffles of each small data set")
    arguments = parser.parse_args()
    rows = [
        {"data": name, "ours": our_score(train, test)}
        | {peer: peer_score(fit, train, test) for peer, fit in PEERS.items()}
        for name, train, test in folds(arguments.folder, arguments.repeats)
    ]
    report(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
