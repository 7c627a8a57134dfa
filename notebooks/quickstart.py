"""Cluster the lifetimes of fruit flies, and save the fit as quickstart.png.

The flies are of two genotypes. The model sees only how long each one lived, so the genotypes can
check the groups that it finds.
"""

import pandas as pd
from lifelines.datasets import load_waltons
from matplotlib.figure import Figure

from censored_mixture import CensoredMixture, make_target
from censored_mixture.model_selection import select_n_components
from censored_mixture.plotting import DensityDisplay, SurvivalDisplay

flies = load_waltons()
y = make_target(time=flies["T"], event=flies["E"])
print(f"{len(y)} fruit flies, of which {(~y['event']).sum()} were lost alive (censored).")

table, best = select_n_components(CensoredMixture(family="weibull"), y, criterion="bic")
criteria = table.set_index("n_components")
print("\nHow many Weibull components? Lower is better.")
print(criteria.round(1).to_string())
print(", ".join(f"{name.upper()} chooses {size}" for name, size in criteria.idxmin().items()) + ".")

narrowest = min(best.components_, key=lambda part: part.ppf(0.95) - part.ppf(0.05))
start, end = narrowest.ppf([0.05, 0.95])
print(f"""
ICL also charges for overlap, so it is slow to part groups that do overlap.
BIC's narrowest component has 90% of its deaths between days {start:.1f} and {end:.1f}.
The times fall on only {flies["T"].nunique()} distinct days, and such a spike is a pile of ties,
not a kind of fly. So this demo keeps two components.""")

model = CensoredMixture(n_components=2, family="weibull").fit(y)
print("\nThe estimates, with 95% intervals (scales in days):")
print(model.summary().round(3).to_string())

print("\nEach fly's most probable component, beside the genotype that the model never saw:")
genotype = flies["group"].rename("genotype")
print(pd.crosstab(genotype, model.predict(y), colnames=["component"]).to_string())

figure = Figure(figsize=(10, 4), layout="constrained")
left, right = figure.subplots(1, 2)
SurvivalDisplay.from_estimator(model, y, ax=left)
DensityDisplay.from_estimator(model, y, ax=right)
for ax in (left, right):
    ax.set_xlabel("Age (days)")
figure.suptitle("Fruit flies: a mixture of two Weibulls")
figure.savefig("quickstart.png", dpi=120)
print("\nSaved the fit over Kaplan-Meier to quickstart.png.")
