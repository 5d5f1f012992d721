"""Charts of costs and weights."""

from typing import TYPE_CHECKING

import numpy as np

from metricwb.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from metricwb.api.sweeps import Sweep
    from metricwb.result import Result

_MOST_BARS = 30


def plot_costs(result: "Result", *, ax: "Axes | None" = None) -> "Axes":
    """Draw the cost of each measure, costliest first: a long bar is a measure unlike the others.

    Of more than 30 measures, the costliest 30 are drawn. The dashed line is ``result.cost``, the weighted
    mean over all measures.

    Args:
        result: What to draw.
        ax: The axes to draw on.

    Returns:
        The axes.

    See Also:
        :func:`plot_summary`, which includes this chart.

    Example:
        >>> import metricwb as mwb
        >>> ax = plot_costs(mwb.barycenter({"a": [0], "b": [0], "c": [9]}, k=1))
        >>> [name.get_text() for name in ax.get_yticklabels()]
        ['c', 'a', 'b']
    """
    return draw_costs(result, ax, _MOST_BARS)


def draw_costs(result: "Result", ax: "Axes | None", most: int) -> "Axes":
    """Draw a bar for each of the costliest measures."""
    names = canvas.measure_labels(result)
    order = np.argsort(-result.measure_costs, kind="stable")[:most]
    ax = canvas.axes(ax, canvas.bar_size(len(order)))
    canvas.bars(ax, [names[index] for index in order], result.measure_costs[order], canvas.PALETTE[0])
    ax.axvline(result.cost, color=canvas.INK, linestyle="--", linewidth=1)
    ax.set_xlabel("cost (dashed: mean)")
    ax.set_title(
        "Cost of each measure"
        if len(order) == len(names)
        else f"The costliest {len(order)} of {len(names):,} measures"
    )
    return ax


def plot_sweep(sweep: "Sweep", *, ax: "Axes | None" = None) -> "Axes":
    """Draw cost against k, with a line a budget; or against the budget, if more budgets than k were tried.

    Several balances get a line each, or if they outnumber both, the horizontal axis.

    The cost axis is logarithmic when the costs are positive and span more than a factor of 10.

    Args:
        sweep: What :func:`metricwb.sweep` returned.
        ax: The axes to draw on.

    Returns:
        The axes.

    See Also:
        :meth:`metricwb.Sweep.to_frame` for the same costs as a table.

    Example:
        >>> import metricwb as mwb
        >>> ax = plot_sweep(mwb.sweep([[0, 1, 5, 6, 90]], k=[1, 2, 3], outliers=[0, 0.2]))
        >>> ax.get_xlabel(), len(ax.lines)
        ('k', 2)
    """
    ax = canvas.axes(ax, (7.0, 4.2))
    results = list(sweep.results.values())
    settings = {
        "k": [key[0] for key in sweep.results],
        "outliers (%)": [100 * result.outliers[0] for result in results],
        "balance": [result.balance for result in results],
    }
    across = max(settings, key=lambda name: len(set(settings[name])))
    others = [name for name in settings if name != across]
    others = [name for name in others if len(set(settings[name])) > 1] or others[:1]
    lines: dict[str, list[tuple[float, float]]] = {}
    for at, result in enumerate(results):
        parts = [f"{settings[name][at]:g}" + "%" * name.endswith("(%)") for name in others]
        parts += [f"{100 * result.outliers[1]:g}% at the atoms"] * (result.outliers[1] > 0)
        lines.setdefault(", ".join(parts), []).append((settings[across][at], result.cost))
    handles = [
        ax.plot(
            *np.transpose(line), marker="o", markersize=4, color=canvas.PALETTE[index % len(canvas.PALETTE)]
        )[0]
        for index, line in enumerate(lines.values())
    ]
    costs = [result.cost for result in results]
    if 0 < 10 * min(costs) < max(costs):
        ax.set_yscale("log")
        ax.locator_params(axis="y", subs=(1, 2, 5) if max(costs) < 1000 * min(costs) else (1,))
        ax.yaxis.set_major_formatter("{x:g}")
    if across == "k":
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set(xlabel=across, ylabel="cost")
    ax.grid(alpha=0.3)
    canvas.legend(ax, list(zip(handles, lines, strict=True)), title=", ".join(others).replace(" (%)", ""))
    return ax


def plot_weights(result: "Result", ax: "Axes | None") -> "Axes":
    """Draw a bar an atom, heaviest first, and one for the outlier mass."""
    order = np.argsort(-result._filled, kind="stable")
    shown, rest = np.split(order, [_MOST_BARS])
    rows = [(canvas.label(result.support[atom]), result._filled[atom], canvas.PALETTE[0]) for atom in shown]
    if len(rest):
        rows.append((f"({len(rest):,} more)", result._filled[rest].sum(), "0.7"))
    if result.outliers[0]:
        rows.append(("(left out)", result.outliers[0], canvas.OUTLIER_COLOUR))
    ax = canvas.axes(ax, canvas.bar_size(len(rows)))
    canvas.bars(ax, *zip(*rows, strict=True))
    ax.set(
        xlabel="mean share" if result.outliers[1] else "weight", ylabel="atom", title=canvas.headline(result)
    )
    return ax
