"""The paper's Section 4.3: cost and violation rate against η, at α = 0.2."""

from itertools import product

from benchmarks.paper.cases import Case, Scores, Study
from benchmarks.paper.comparison import BOUNDS
from benchmarks.paper.markdown import spread, table
from benchmarks.paper.methods import Dad

ALPHA = 0.2
ETAS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3)

Sweep = dict[tuple[str, float], Scores]  # by the method's name and η


def sweep(study: Study) -> Sweep:
    cases = {
        (name, eta): Case(Dad, {"alpha": ALPHA, "bound": bound, "eta": eta})
        for (name, bound), eta in product(BOUNDS.items(), ETAS)
    }
    return study.score(cases, "Sweeping η")


def sensitivity_table(scores: Sweep) -> str:
    def cells(score: Scores) -> list[str]:
        return [spread(score.cost, 2), spread(score.final_rate, 3)]

    header = ["η", *(f"{name} {figure}" for name in BOUNDS for figure in ("J/J_LQR", "V_T"))]
    return table(header, ([eta, *(c for name in BOUNDS for c in cells(scores[name, eta]))] for eta in ETAS))
