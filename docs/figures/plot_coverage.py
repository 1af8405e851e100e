"""The manual's plot of the coverage study. Sphinx runs it in this folder."""

import matplotlib.pyplot as plt
import pandas as pd

QUANTITIES = {"id Var": "group variance", "x1": "slope"}
METHODS = {
    "default": ("FlatPrior(), the default", "o"),
    "few_groups": ("FlatPrior.few_groups()", "D"),
    "EB": ("EmpiricalBayes()", "s"),
    "MixedLM": ("MixedLM", "^"),
}

study = pd.read_csv("coverage.csv")
figure, panels = plt.subplots(2, 4, figsize=(9, 5), sharex=True, sharey="row", layout="constrained")
for row, (parameter, quantity) in zip(panels, QUANTITIES.items(), strict=True):
    cells = study[study["parameter"] == parameter].groupby("ICC")
    for axes, (icc, cell) in zip(row, cells, strict=True):
        axes.axhline(0.95, color="black", linewidth=0.7)
        coverage = cell.groupby(["method", "groups"])["coverage"].mean()
        for method, (label, marker) in METHODS.items():
            axes.plot(coverage[method], marker=marker, label=label)
        axes.set(title=f"ICC {icc}", xscale="log")
        axes.set_xticks([6, 10, 20, 50], ["6", "10", "20", "50"])
        axes.minorticks_off()
    row[0].set_ylabel(f"Coverage: {quantity}")
for axes in panels[-1]:
    axes.set_xlabel("Groups")
figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
