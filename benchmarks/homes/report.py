"""The targets, and the results as tables."""

from typing import NamedTuple

from benchmarks.homes.faults import FITTED
from benchmarks.homes.trial import Score
from benchmarks.paper.markdown import table

MOST_OUTSIDE = 0.05
MOST_BILL = 1.15  # with a wrong model, as a ratio to the home's own controller's


class Result(NamedTuple):
    case: str
    model: str
    own: Score
    by_hand: Score | None
    ours: Score | None = None  # None if the run failed
    certified: bool = False

    @property
    def uncomfortable(self) -> bool:
        return self.ours is not None and self.ours.outside > MOST_OUTSIDE

    @property
    def dear(self) -> bool:
        return self.ours is not None and self.model != FITTED and self.ours.bill > MOST_BILL * self.own.bill

    @property
    def missed(self) -> bool:
        return self.ours is None or self.uncomfortable or self.dear


def baselines_table(baselines: dict[str, tuple[Score, Score | None]]) -> str:
    header = ["Case", "Own controller: bill, €", "Outside", "Range, °C", "By hand: bill / own", "Outside"]
    rows = [
        [name, f"{own.bill:.2f}", f"{own.outside:.1%}", _range(own)]
        + ([_ratio(hand, own), f"{hand.outside:.1%}"] if hand else ["", ""])
        for name, (own, hand) in baselines.items()
    ]
    return table(header, rows)


def results_table(results: list[Result]) -> str:
    header = ["Case", "Model", "Outside", "Bill / own", "Bill / by hand", "Range, °C", "Trusted"]
    return table([*header, "Hand-over, h", "Certified"], map(_row, results))


def verdict(results: list[Result]) -> str:
    return (
        f"{sum(not result.missed for result in results)} of {len(results)} runs meet the targets: outside "
        f"the band for at most {MOST_OUTSIDE:.0%} of the time, and with a wrong model at most {MOST_BILL} of "
        "the own controller's bill."
    )


def _row(result: Result) -> list[str]:
    if (ours := result.ours) is None:
        return [result.case, result.model, "**failed**", *[""] * 6]
    return [
        result.case,
        result.model,
        _marked(f"{ours.outside:.1%}", result.uncomfortable),
        _marked(_ratio(ours, result.own), result.dear),
        _ratio(ours, result.by_hand) if result.by_hand else "",
        _range(ours),
        f"{ours.trusted:.0%}",
        "never" if ours.handover is None else f"{ours.handover:g}",
        "yes" if result.certified else "no",
    ]


def _marked(figure: str, missed: bool) -> str:
    return f"**{figure}, missed**" if missed else figure


def _ratio(score: Score, other: Score) -> str:
    """A short run in mild weather may cost the other nothing."""
    return f"{score.bill / other.bill:.3f}" if other.bill else f"€{score.bill:.2f} / 0"


def _range(score: Score) -> str:
    return f"{score.lowest:.1f} to {score.highest:.1f}"
