"""The fitted curves, over the data."""

import textwrap
from typing import Any

import numpy as np

from .canvas import GUIDE, interval_name, label_levels, panels, plain, series_style
from .curve import Curve, Curves

# Groups get a panel each up to this number, and curves a colour each up to that.
_MOST_PANELS, _MOST_COLOURS = 30, 10
BESIDE = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}


def fit(data: Curves, alpha: float, ax: Any) -> Any:
    count, is_categorical = len(data.curves), data.levels is not None
    apart = data.are_groups and (count <= _MOST_PANELS if ax is None else np.size(ax) == count)
    figure, axes = panels(count, ax, 6, (1.7, 1.6), 0.5) if apart else panels(1, ax, 1, (6.5, 4.2))
    dots: dict[str, Any] = {
        "markersize": 4,
        "markeredgewidth": 0,
        "rasterized": len(data.x) > 10_000,
    }
    dots["alpha"] = float(np.clip(30 / np.sqrt(len(data.x) / len(axes)), 0.1, 0.5))
    if (data.codes < 0).any():
        axes[0].plot(data.x, data.y, "o", color=GUIDE, **dots)
    lines = []
    for k, curve in enumerate(data.curves):
        panel, own = axes[k if apart else 0], data.codes == k
        style = series_style(0 if apart or count > _MOST_COLOURS else k)
        shift = dodge(k, count) * (is_categorical and not apart)
        jitter = np.random.default_rng(k).uniform(-0.03, 0.03, own.sum()) * is_categorical
        panel.plot(data.x[own] + shift + jitter, data.y[own], **style | dots | {"linestyle": ""})
        lines.append(
            draw_curve(panel, curve, shift, style, is_categorical, apart or count <= _MOST_COLOURS)
        )
        if apart:
            panel.set_title(plain(curve.label, 20), fontsize="small")
    for panel in axes:
        if data.levels is not None:
            label_levels(panel, data.levels, 20 if apart else 70)
        if apart and panel is not axes[0]:
            panel.sharex(axes[0])
            panel.sharey(axes[0])
            panel.autoscale_view()
    note = " ".join([f"{data.centre.capitalize()} and {interval_name(alpha)}.", *data.notes])
    if apart and ax is None:
        for k, panel in enumerate(axes):
            panel.tick_params(labelleft=k % 6 == 0, labelbottom=k >= count - 6)
        figure.supxlabel(plain(data.x_name), fontsize="medium")
        figure.supylabel(plain(data.y_name), fontsize="medium")
        title = textwrap.fill(plain(f"By {data.by_name}. {note}", 400), 25 * min(count, 6))
        figure.suptitle(title, fontsize="small")
        return figure
    axes[0].set(xlabel=plain(data.x_name), ylabel=plain(data.y_name))
    if not apart:
        title = (
            note
            if count <= _MOST_COLOURS
            else " ".join([f"The {data.centre} of each {data.by_name}.", *data.notes])
        )
        axes[0].set_title(textwrap.fill(plain(title, 400), 75), loc="left", fontsize="small")
    if data.by_name and not apart and count <= _MOST_COLOURS:
        labels = [plain(curve.label, 28) for curve in data.curves]
        axes[0].legend(lines, labels, title=plain(data.by_name, 28), **BESIDE)
    return figure


def draw_curve(
    panel: Any, curve: Curve, shift: float, style: dict[str, Any], as_points: bool, with_band: bool
) -> Any:
    x, colour = curve.x + shift, style["color"]
    if as_points and with_band:  # in black, or the data's dots would hide them
        panel.vlines(x, curve.lower, curve.upper, color="black", linewidth=1.5, zorder=3)
        return panel.plot(
            x,
            curve.mean,
            style["marker"],
            color=colour,
            markeredgecolor="black",
            markersize=6,
            zorder=4,
        )[0]
    if x[0] == x[-1] and not as_points:  # a group that was seen once
        return panel.plot(x[:1], curve.mean[:1], "_", color=colour)[0]
    if with_band:
        panel.fill_between(x, curve.lower, curve.upper, color=colour, alpha=0.2, linewidth=0)
    line = {
        "color": colour,
        "linestyle": style["linestyle"],
        "linewidth": 1.5 if with_band else 0.6,
    }
    return panel.plot(x, curve.mean, **line)[0]


def dodge(k: int, count: int) -> float:
    return (k - (count - 1) / 2) * min(0.15, 0.7 / count)
