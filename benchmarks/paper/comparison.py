"""The paper's Table 1: seven methods at five values of α."""

from itertools import chain, product

from benchmarks.paper.cases import ALPHAS, Case, Scores, Study
from benchmarks.paper.markdown import spread, table
from benchmarks.paper.methods import Ada, Dad, FriRob, FsiProb, lqr, robust

BOUNDS = {"DAD-FRI-Asy": "asymptotic", "DAD-FRI-Rob": "robust"}

# J/J_LQR, V_T and max V_t at each α, from Table 1 of Shi and Jones (2026), which ran one seed.
_AT_ZERO = (12.893, 0, 0)
PUBLISHED: dict[str, list[tuple[float, float, float]]] = {
    "LQR": [(1, 0.490, 0.583)],
    "Robust": [(12.456, 0, 0)],
    "DAD-FRI-Asy": [
        _AT_ZERO,
        (2.456, 0.103, 0.250),
        (1.691, 0.196, 0.250),
        (1.386, 0.295, 0.301),
        (1.157, 0.395, 0.395),
    ],
    "DAD-FRI-Rob": [
        _AT_ZERO,
        (2.785, 0.093, 0.095),
        (1.822, 0.191, 0.194),
        (1.451, 0.292, 0.294),
        (1.212, 0.393, 0.393),
    ],
    "FSI-Prob": [
        _AT_ZERO,
        (4.082, 0.099, 0.104),
        (2.284, 0.200, 0.203),
        (1.514, 0.300, 0.310),
        (1.168, 0.399, 0.401),
    ],
    "FRI-Rob": [
        _AT_ZERO,
        (9.367, 0.099, 0.100),
        (5.160, 0.199, 0.200),
        (2.993, 0.299, 0.299),
        (1.588, 0.399, 0.399),
    ],
    "Ada": [
        (23.418, 0, 0),
        (6.855, 0.095, 0.162),
        (1.976, 0.208, 0.281),
        (1.680, 0.308, 0.378),
        (1.234, 0.416, 0.427),
    ],
}

_TUNING_SEEDS = (1000, 1001, 1002)  # the table uses none of them
_SET_COUNTS = (6, 3, 2, 1)  # a tie goes to the paper's 6
_GAMMAS = (0.9, 2, 5, 10, 20, 40)  # Ada needs γ > 2α
_DAD_WEIGHT = 1000  # the λ of examples/paper.toml
_WEIGHTS = (0.3, 1, 3, 10)
_ADA_TUNED = "Ada, λ tuned"  # its peers are the tuned rows of DAD-MPC
_OVERSHOOT = 1.05  # the mean V_T that a tuning may reach, over α. The paper's Ada reaches 1.04
_SYMBOLS = {"sets": "n_s", "gamma": "γ", "weight": "λ"}

Row = tuple[str, float]  # a method's name, and α


def choose_cases(study: Study) -> dict[Row, Case]:
    """DAD-MPC as in the paper, and each reconstructed baseline with its cheapest settings that keep α."""
    grids = _candidates()
    candidates = {(row, i): case for row, cases in grids.items() for i, case in enumerate(cases)}
    scores = study.score(candidates, "Tuning the baselines", _TUNING_SEEDS[: study.seeds])

    def rank(key: tuple[Row, int]) -> tuple[float, float]:
        (_, alpha), score = key[0], scores[key]
        return max(score.final_rate.mean() - _OVERSHOOT * alpha, 0), score.cost.mean()

    cases = {("LQR", 0.0): Case(lqr), ("Robust", 0.0): Case(robust)}
    for (name, bound), alpha in product(BOUNDS.items(), ALPHAS):
        cases[name, alpha] = Case(Dad, {"alpha": alpha, "bound": bound})
    for row in grids:
        cases[row] = candidates[min((key for key in candidates if key[0] == row), key=rank)]
    return cases


def _candidates() -> dict[Row, list[Case]]:
    def grid(method: type, alpha: float, **axes: tuple) -> list[Case]:
        points = (dict(zip(axes, values, strict=True)) for values in product(*axes.values()))
        return [Case(method, {"alpha": alpha, **point}) for point in points]

    return (
        {("FSI-Prob", alpha): grid(FsiProb, alpha, sets=_SET_COUNTS) for alpha in ALPHAS}
        | {("FRI-Rob", alpha): grid(FriRob, alpha, sets=_SET_COUNTS) for alpha in ALPHAS}
        | {("Ada", alpha): grid(Ada, alpha, gamma=_GAMMAS, weight=(_DAD_WEIGHT,)) for alpha in ALPHAS}
        | {(_ADA_TUNED, alpha): grid(Ada, alpha, gamma=_GAMMAS, weight=_WEIGHTS) for alpha in ALPHAS[1:]}
    )


def comparison_table(cases: dict[Row, Case], scores: dict[Row, Scores]) -> str:
    rows = []
    for (name, alpha), score in scores.items():
        options = cases[name, alpha].options
        ours = spread(score.cost, 2), spread(score.final_rate, 3), spread(score.max_rate, 3)
        theirs = PUBLISHED[name][ALPHAS.index(alpha)] if name in PUBLISHED else ("", "", "")
        chosen = ", ".join(f"{symbol} = {options[key]}" for key, symbol in _SYMBOLS.items() if key in options)
        rows.append(
            [name, f"{alpha:g}" if options else "any", *chain(*zip(ours, theirs, strict=True)), chosen]
        )
    return table(["Method", "α", "J/J_LQR", "paper", "V_T", "paper", "max V_t", "paper", "Settings"], rows)
