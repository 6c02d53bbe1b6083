"""Figures of the answer for the observed survey."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from simsims.diagnostics.posteriors import Samples, contour_levels
from simsims.report.result import Answer
from simsims.report.style import COLOURS, Drawing, label, literal, panels, series

DASHES: tuple[Any, ...] = ("solid", "dashed", "dotted", "dashdot")


@dataclass(frozen=True)
class Posterior:
    """One or two parameters under one model, by each method that sampled them."""

    title: str
    names: tuple[str, ...]
    by_method: Mapping[str, Samples]


def plot_probabilities(names: Sequence[str], answers: Sequence[Answer], vouched: float) -> Drawing:
    """The first answer sets the model that Bayes factors refer to; it is trusted down to -`vouched`."""
    figure, (left, right) = panels(2, 2, (3.6, 1.0 + 0.32 * len(names)))
    best, height, numbers = answers[0].best, 0.8 / len(answers), {}
    for index, answer in enumerate(answers):
        place = np.arange(len(names)) + (index + 0.5) * height - 0.4
        factors, hatch = answer.log10_bayes_factor(best), "////" * index
        left.barh(
            place,
            answer.probability,
            height,
            xerr=answer.probability_error,
            color=COLOURS[index],
            hatch=hatch,
            edgecolor="white",
            label=answer.method,
        )
        errors = answer.log10_bayes_factor_error if answer.best == best else None
        right.errorbar(factors, place, xerr=errors, linestyle="", markersize=5, **series(index))
        numbers[answer.method] = {"probability": answer.probability, "log10_bayes_factor": factors}
    right.axvline(0, color="0.5", linestyle=":")
    if (start := right.get_xlim()[0]) < -vouched:
        right.axvspan(start, -vouched, color="0.92", zorder=0, label="beyond the network's validation")
        right.set_xlim(left=start)
    left.set_yticks(range(len(names)), map(literal, names))
    right.set_yticks(range(len(names)), [""] * len(names))
    left.set(xlabel="posterior probability", xlim=(0, None), ylim=(len(names) - 0.5, -0.5))
    right.set(xlabel=rf"$\log_{{10}}$ Bayes factor against {literal(names[best])}", ylim=left.get_ylim())
    figure.legend(loc="outside upper center", ncols=3)
    return Drawing(figure, {"models": list(names), **numbers})


def plot_posteriors(groups: Sequence[Sequence[Posterior]]) -> Drawing:
    """One panel for each group. The network is shaded; the likelihood's lines are laid over it."""
    figure, axes = panels(len(groups), 2 if len(groups) == 4 else 3, (3.3, 2.9) if len(groups) == 4 else (2.7, 2.8))
    numbers = {}
    for group, ax in zip(groups, axes, strict=True):
        handles = []
        for index, posterior in enumerate(group):
            colour, dashes = COLOURS[index % len(COLOURS)], DASHES[index % len(DASHES)]
            for method, samples in posterior.by_method.items():
                centres, mass = samples.density(posterior.names)
                _draw_density(ax, centres, mass, colour, None if method == "network" else dashes)
                grid = dict(zip(posterior.names, centres, strict=True))
                numbers[f"{posterior.title}: {', '.join(posterior.names)} ({method})"] = {
                    **grid,
                    "probability": mass.round(7),
                }
            handles.append(Line2D([], [], color=colour, linestyle=dashes, label=literal(posterior.title)))
        first = group[0].names
        for name_index, set_limits in zip(range(len(first)), (ax.set_xlim, ax.set_ylim), strict=False):
            shown = [
                samples.quantiles(posterior.names[name_index], [0.003, 0.997])
                for posterior in group
                for samples in posterior.by_method.values()
            ]
            set_limits(np.min(shown), np.max(shown))
        ax.set(xlabel=r"$R_V$" if first == ("mu_R",) and "global" in group[0].title else label(first[0]))
        ax.set(ylabel=label(first[1]) if len(first) == 2 else "density")
        ax.set_ylim(bottom=0 if len(first) == 1 else None)
        ax.legend(handles=handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0.2)
    keys = {
        "network": Patch(color="0.7", label="network"),
        "likelihood": Line2D([], [], color="black", label="likelihood"),
    }
    figure.legend(handles=[keys[method] for method in groups[0][0].by_method], loc="outside lower center", ncols=2)
    return Drawing(figure, numbers)


def _draw_density(ax: Axes, centres: list[np.ndarray], mass: np.ndarray, colour: str, dashes: str | None) -> None:
    if mass.ndim == 1:
        density = mass / np.diff(centres[0]).mean()
        if dashes:
            ax.plot(centres[0], density, color=colour, linestyle=dashes)
        else:
            ax.fill_between(centres[0], density, color=colour, alpha=0.25, linewidth=0)
    elif dashes:
        ax.contour(*centres, mass.T, contour_levels(mass), colors=colour, linestyles=dashes, linewidths=(0.7, 1.3))
    else:
        for level in contour_levels(mass):
            ax.contourf(*centres, mass.T, [level, 2], colors=colour, alpha=0.17)
