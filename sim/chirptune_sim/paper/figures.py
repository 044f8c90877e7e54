"""The pictures. They use no pyplot, so they need no display and share no state."""

from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from chirptune_sim.paper.sweeps import WITH_ADR, Curves, Spread
from chirptune_sim.paper.tables import Airtime, Allocation

# Okabe and Ito's colours, with markers that stay visible where two curves coincide.
_STYLES = {
    "min-airtime": ("#E69F00", "v", 5),
    "random": ("#D55E00", "x", 6),
    "equal-distribution": ("#CC79A7", "s", 6),
    "tiurlikova": ("#666666", "^", 5),
    "approx": ("#0072B2", "o", 8),
    "milp": ("#009E73", "+", 6),
}
_SIZE_IN = (8.0, 4.8)


def sweep_figure(curves: Curves, title: str, y_label: str, *, log: bool) -> Figure:
    figure, axes = _new(title, "Devices", y_label)
    for label, points in curves.items():
        colour, marker, size = _STYLES[label.removesuffix(WITH_ADR)]
        means, lows, highs = zip(*points.values(), strict=True)
        axes.fill_between(list(points), lows, highs, color=colour, alpha=0.1, linewidth=0)
        axes.plot(
            list(points),
            means,
            "--" if label.endswith(WITH_ADR) else "-",
            color=colour,
            marker=marker,
            markersize=size,
            markerfacecolor="none",
            linewidth=1.3,
            label=label,
        )
    if log:
        axes.set_yscale("log")
    if axes.get_ylim()[1] > 10:
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.set_xlim(left=0)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    _footnote(figure, "Lines: mean over the seeds. Bands: lowest to highest seed.")
    return figure


def airtime_figure(rows: Sequence[Airtime]) -> Figure:
    figure, axes = _new("Airtime of a 20-byte frame at 125 kHz", "", "Airtime (ms)")
    bars = axes.bar([f"SF{r.sf}" for r in rows], [r.airtime_ms for r in rows], color="#0072B2")
    axes.bar_label(bars, fmt="{:,.1f}", padding=2)
    return figure


def capacity_figure(capacities: Mapping[str, Spread]) -> Figure:
    figure, axes = _new("Devices that fit 1% of each sub-band, all counted together", "Devices", "")
    spreads = capacities.values()
    bars = axes.barh(
        list(capacities),
        [spread.mean for spread in spreads],
        xerr=[[s.mean - s.low for s in spreads], [s.high - s.mean for s in spreads]],
        color=[_STYLES[policy][0] for policy in capacities],
    )
    axes.bar_label(bars, fmt="{:.0f}", padding=4)
    axes.invert_yaxis()
    _footnote(figure, "Bars: mean over the seeds. Whiskers: lowest to highest seed.")
    return figure


def allocation_figure(allocations: Mapping[str, Sequence[Allocation]]) -> Figure:
    figure = Figure(figsize=(12, 7.5), layout="constrained")
    panels = figure.subplots(2, 3, sharex=True, sharey=True)
    for axes, (policy, pairs) in zip(panels.flat, allocations.items(), strict=True):
        sfs = sorted({pair.sf for pair in pairs})
        rows = [pairs[start : start + len(sfs)] for start in range(0, len(pairs), len(sfs))]
        # One scale for all panels; a pair past it is simply the darkest.
        image = axes.imshow(
            [[100 * pair.utilisation for pair in row] for row in rows],
            cmap="YlOrRd",
            vmin=0,
            vmax=6,
            aspect="auto",
        )
        for y, row in enumerate(rows):
            for x, pair in enumerate(row):
                colour = "white" if pair.utilisation > 0.035 else "black"
                axes.text(x, y, str(pair.devices or ""), ha="center", va="center", color=colour)
        axes.set_title(f"{policy}: peak {max(pair.utilisation for pair in pairs):.2%}")
        axes.set_xticks(range(len(sfs)), [f"SF{sf}" for sf in sfs])
        axes.set_yticks(range(len(rows)), [f"{row[0].channel_hz / 1e6:.1f} MHz" for row in rows])
    figure.colorbar(image, ax=panels, label="Utilisation (%)", extend="max", shrink=0.7)
    figure.suptitle(f"Where {sum(pair.devices for pair in pairs):,} devices go")
    return figure


def _new(title: str, x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=_SIZE_IN, layout="constrained")
    axes = figure.subplots()
    axes.set(title=title, xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _footnote(figure: Figure, text: str) -> None:
    figure.supxlabel(text, fontsize="small", color="#666666")
