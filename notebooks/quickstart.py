"""Cluster the years that heads of government stayed in office, and save the fit as quickstart.png.

The data are from Cheibub, Gandhi and Vreeland (2010). The model sees only the durations, so each
country's kind of regime can check the groups that it finds.
"""

import pandas as pd
from lifelines.datasets import load_dd
from matplotlib.figure import Figure

from censored_mixture import CensoredMixture, make_target
from censored_mixture.model_selection import select_n_components
from censored_mixture.plotting import DensityDisplay, SurvivalDisplay

leaders = load_dd()
y = make_target(leaders["duration"], leaders["observed"], resolution=1, rounding="up")
print(f"{len(y)} spells in office, of which {(leaders['observed'] == 0).sum()} are censored.")

table, model = select_n_components(CensoredMixture(family="weibull"), y, n_components=3)
print("\nHow many Weibull components? Lower is better.")
print(table[["n_components", "bic"]].round(1).to_string(index=False))
print(f"BIC chooses {model.n_components}.")

print("\nThe estimates, with 95% intervals (scales in years):")
print(model.summary().round(3).to_string())

print("\nThe mean probability of each component, by the regime that the model never saw:")
memberships = pd.DataFrame(model.predict_proba(y)).add_prefix("component ")
print(memberships.groupby(leaders["regime"]).mean().round(2).to_string())

figure = Figure(figsize=(10, 4), layout="constrained")
left, right = figure.subplots(1, 2)
SurvivalDisplay.from_estimator(model, y, xscale="linear", ax=left)
DensityDisplay.from_estimator(model, y, xscale="linear", ax=right)
left.set(xlabel="Years in office")
right.set(xlabel="Years in office", xlim=(0, 15))
figure.suptitle(f"Heads of government: a mixture of {model.n_components} Weibulls")
figure.savefig("quickstart.png", dpi=120)
print("\nSaved the fit over the data to quickstart.png.")
