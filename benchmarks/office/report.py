"""The results as a table, and one week as a picture."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.office.cases import Result
from benchmarks.office.trial import A_DAY, HANDOVER, PEAK, Outcome
from benchmarks.paper.markdown import table
from precompute.study.plot_style import AMBER, BLUE, GREY, INK, WIDTH, styled

_WEEK = 2  # the one pictured, from 0: the third, or the last of a shorter run
_DAYS = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"


def results_table(results: list[Result]) -> str:
    header = ["Case", "DAD-MPC", "Thermostat (preheat)", "Ratio", "Target", "V_T", "max V_t"]
    return table([*header, "Kelvin-hours", "Movement, kW a day", "Protected", "Breaches"], map(_row, results))


def _row(result: Result) -> list[str]:
    case, ours, theirs = result.case, result.ours, result.thermostat
    amount = "${:.1f}" if case.tariff else "{:.0f} kWh"
    return [
        case.title,
        amount.format(case.cost(ours)),
        f"{amount.format(case.cost(theirs))} ({result.preheat.seconds // 60} min)",
        f"**{result.ratio:.3f}**",
        f"{case.target:g}" + ", missed" * (result.ratio > case.target),
        f"{ours.rates[-1]:.4f}",
        f"{ours.rates.max():.4f}",
        f"{ours.kelvin_hours:.1f}",
        f"{ours.movement:.1f} ({theirs.movement:.1f})",
        f"{result.protected:.1%}" if result.certified else "no certificate",
        str(result.breaches),
    ]


@styled()
def week_figure(result: Result, city: str) -> Figure:
    """The temperature and the heat under both controllers, with the dear hours shaded."""
    length = 7 * A_DAY
    week = min(_WEEK, len(result.ours.room) // length - 1)
    rows, days = slice(week * length, (week + 1) * length), np.arange(length + 1) / A_DAY
    ours, theirs = (Outcome(*(part[rows] for part in run)) for run in (result.ours, result.thermostat))
    figure = Figure(figsize=(WIDTH, 4.4))
    room, heat = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    thermostat = f"Thermostat with {result.preheat.seconds // 60} min of preheat"
    for run, name, colour, width in (theirs, thermostat, AMBER, 1.0), (ours, "DAD-MPC", BLUE, 1.3):
        room.plot(days[1:], run.room.min(axis=1), color=colour, lw=width, label=f"{name}: ${run.bill:.2f}")
        heat.stairs(run.heat.sum(axis=1), days, color=colour, lw=width, baseline=None)
    room.step(days[1:], ours.lower, where="post", color=INK, lw=0.7, ls="--", label="Lowest allowed")
    for axes in room, heat:
        shade = {"color": GREY, "alpha": 0.13, "lw": 0, "transform": axes.get_xaxis_transform()}
        axes.fill_between(days[:-1], 0, 1, where=ours.price == PEAK, step="post", label="Dear hours", **shade)
        axes.tick_params(axis="x", which="minor", length=0)
    room.set_ylabel("Room, °C")
    heat.set(ylabel="Heat, kW", xlim=(0, 7), xticks=range(8), xticklabels=[])
    heat.set_xticks(np.arange(7) + 0.5, np.roll(_DAYS, -HANDOVER.weekday()), minor=True)
    room.set_title(f"{result.case.title}: week {week + 1} in {city}, in EnergyPlus", loc="left")
    figure.legend(*room.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
