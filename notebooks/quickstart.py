"""Cluster the times until breast cancer recurred, and save the fit as quickstart.png.

The data are from the German Breast Cancer Study Group's trial (Schumacher et al., 1994). The
model sees only the times, so each woman's lymph nodes can check the groups that it finds.
"""

import pandas as pd
from lifelines.datasets import load_gbsg2
from matplotlib.figure import Figure

from censored_mixture import CensoredMixture, make_target
from censored_mixture.model_selection import select_n_components
from censored_mixture.plotting import DensityDisplay, SurvivalDisplay

trial = load_gbsg2()
y = make_target(time=trial["time"] / 365.25, event=trial["cens"])
print(f"{len(y)} women, of whom {(~y['event']).sum()} were well when last seen (censored).")

table, model = select_n_components(CensoredMixture(family="weibull"), y, criterion="bic")
print("\nHow many Weibull components? Lower is better.")
print(table[["n_components", "bic"]].round(1).to_string(index=False))
print(f"BIC chooses {model.n_components}.")

print("\nThe estimates, with 95% intervals (scales in years):")
print(model.summary().round(3).to_string())

print("\nThe mean probability of each component, by the positive nodes that the model never saw:")
nodes = pd.cut(trial["pnodes"], [0, 3, 9, 100], labels=["1 to 3", "4 to 9", "10 or more"])
memberships = pd.DataFrame(model.predict_proba(y)).add_prefix("component ")
print(memberships.groupby(nodes.rename("nodes"), observed=True).mean().round(2).to_string())

figure = Figure(figsize=(10, 4), layout="constrained")
left, right = figure.subplots(1, 2)
SurvivalDisplay.from_estimator(model, y, ax=left)
DensityDisplay.from_estimator(model, y, ax=right)
for ax in (left, right):
    ax.set_xlabel("Years until recurrence or death")
figure.suptitle(f"Breast cancer: a mixture of {model.n_components} Weibulls")
figure.savefig("quickstart.png", dpi=120)
print("\nSaved the fit over Kaplan-Meier to quickstart.png.")
