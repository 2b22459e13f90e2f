"""What happens to a plant during a simulation, whichever controller runs it."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from online.design import Calibration, Design
from online.design.plant import Array
from online.errors import InputError
from online.policy.conditional import scale
from online.policy.estimator import explained
from precompute.calibration import FEWEST_TO_LEARN, residuals_of, with_estimator
from precompute.study.sampling import block_rows, uniform
from precompute.study.start import default_start
from precompute.study.truth import as_written, innovations, truth_of

_CORNER_STEPS = 25  # for which a corner holds: drawn anew at each step, their errors would average out
DEFAULT_STEPS = 1000
MAX_STEPS = 2_000_000  # a few minutes, and about 1 GB for the largest plant


class Clock(NamedTuple):
    """The times 0 … T of a replay, in seconds since 1970."""

    seconds: Array
    zoned: bool  # whether they are UTC, or else what a wall clock showed


@dataclass(frozen=True, eq=False)
class Scenario:
    """The start and the outside influences of T steps.

    The schedules have a row for each time from 0, and their last row is held. The controller sees
    them over its whole horizon. All but `price` have a column for each measured state.
    """

    start: Array  # (n_x,): the whole state. The controller is told its hidden part
    disturbances: Array  # (T, n_x): the term G w
    known: Array  # (T, n_d)
    forecast: Array | None = None  # (T, rows, n_d), row 0 being `known`. None gives the present value alone
    reference: Array | None = None
    price: Array | None = None
    lower: Array | None = None  # the comfort schedule
    upper: Array | None = None
    recorded: bool = False  # whether the known signals are facts, which a schedule can only foretell
    clock: Clock | None = None
    corners: NDArray[np.int64] | None = None  # (T,): which of the model's corners is the true plant
    noise: Array | None = None  # (T + 1, measured): reading − true value, where the true one is known
    state_price: Array | None = None
    preferred_lower: Array | None = None
    preferred_upper: Array | None = None

    @property
    def steps(self) -> int:
        """T."""
        return len(self.disturbances)


def resampled(design: Design, steps: int, seed: int, known: Array | None = None) -> Scenario:
    """A scenario drawn from the design's log, or uniformly from W and D if it has none.

    Each residual keeps the known signals that it came with, and where either is correlated in time
    they are drawn in blocks. Residuals outside W are drawn too: they are what the plant did.
    `known` takes the place of the drawn signals.
    """
    if not 1 <= steps <= MAX_STEPS:
        raise InputError(f"The number of steps is {steps}. Choose one from 1 to {MAX_STEPS:,}.")
    written = replace(design, plant=as_written(design))
    plant, calibration = written.plant, design.calibration
    rng = np.random.default_rng(seed)
    truth, noise = None if calibration else truth_of(written), None
    if calibration is None:
        w, d = uniform(truth.W if truth else plant.disturbance, steps, rng), uniform(plant.known, steps, rng)
    else:
        rows = block_rows(np.hstack([calibration.residuals, calibration.known]), steps, rng)
        w, d = calibration.residuals[rows], calibration.known[rows]
        if plant.A_corners is not None:  # the log's residuals hold the model's error, which is drawn afresh
            w = np.clip(w, *plant.disturbance.extent)
    if truth is None:
        disturbances = w @ plant.G.T
    else:
        noise = rng.uniform(-1, 1, (steps + 1, plant.measured)) * (0 if plant.noise is None else plant.noise)
        noise[0] = 0
        disturbances = innovations(written, truth, w, noise) @ plant.gain.T
    corners = None
    if plant.A_corners is not None:
        spells = rng.integers(len(plant.A_corners), size=steps // _CORNER_STEPS + 1)
        corners = spells.repeat(_CORNER_STEPS)[:steps]
    noise = None if plant.noise is None else noise
    drawn = Scenario(default_start(design, d[0]), disturbances, d, corners=corners, noise=noise)
    return drawn if known is None else replace(with_known(design, drawn, known[:steps]), recorded=True)


def with_known(design: Design, drawn: Scenario, known: Array) -> Scenario:
    """A drawn scenario with other known signals. The log tells how the size of each residual follows them."""
    plant, calibration, errors = design.plant, design.calibration, drawn.disturbances
    if calibration and len(calibration.residuals) >= FEWEST_TO_LEARN and plant.known.size:
        centre = calibration.centre
        data = b"".join(part.tobytes() for part in (centre, calibration.residuals, calibration.known))
        tables = _sizes(_SameLog(data, calibration))
        w = residuals_of(plant, errors) - centre
        w = np.clip(
            centre + w * scale(*tables, known) / scale(*tables, drawn.known), *plant.disturbance.extent
        )
        resized = w @ plant.G.T
        errors = np.where((explained(plant, errors) & explained(plant, resized))[:, None], resized, errors)
    return replace(drawn, start=default_start(design, known[0]), disturbances=errors, known=known)


@dataclass(frozen=True)
class _SameLog:
    """A calibration as a key that its copies share: each trial of a search has one."""

    data: bytes
    calibration: Calibration = field(compare=False)


@lru_cache(maxsize=1)
def _sizes(log: _SameLog) -> tuple[Array, Array]:
    learned = with_estimator(log.calibration, "conditional")
    assert learned.spans is not None
    assert learned.factors is not None
    return learned.spans, learned.factors


def given_rows(label: str, value: ArrayLike, names: tuple[str, ...], open_side: float = 0.0) -> Array:
    """A caller's table, with a row a step and a column for each name. `open_side` is no bound."""
    try:
        rows = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{label} is not a table of numbers. Give a row for each step.") from None
    if rows.ndim < 2:
        rows = rows.reshape(-1, 1) if len(names) == 1 else rows.reshape(1, -1)
    if rows.ndim != 2 or rows.shape[1] != len(names) or not len(rows):
        columns = f"a column for each of: {', '.join(names)}" if names else "no columns: the plant has none"
        raise InputError(f"{label} has shape {np.shape(value)}. Give a row for each step, with {columns}.")
    for row, column in np.argwhere(~np.isfinite(rows) & (rows != open_side)):
        raise InputError(
            f"{label} holds {rows[row, column]} for {names[column]} in row {row}. Give a number."
        )
    return rows


def windows(rows: Array, count: int, length: int) -> Array:
    """A view of shape (count, length, columns): at t, the rows from t on, with the last one held.

    `windows(known, T, horizon)` is a perfect forecast.
    """
    held = np.minimum(np.arange(count + length - 1), len(rows) - 1)
    return sliding_window_view(rows[held], length, axis=0).swapaxes(1, 2)
