"""The few lines that `sets` and `verify` print about an artifact."""

import textwrap
from pathlib import Path

import numpy as np

from online.design import Design, Sets
from online.design.plant import Plant
from precompute.commands.console import say
from precompute.problem.table import counted

_CERTIFICATES = {"float": "in floating point", "exact": "in rational arithmetic"}


def show_summary(
    design: Design,
    path: Path,
    rows: tuple[int, int] | None = None,
    dropped: int = 0,
    findings: dict[str, str] | None = None,
) -> None:
    """What the design holds, what was certified, and the file that it is in.

    `rows` and `dropped` tell what of the log the calibration has not seen. `findings` are further lines.
    """
    settings, size = design.settings, path.stat().st_size
    lines = {
        "Problem": f"{design.name}: {_signals(design.plant)}",
        "Controller": f"alpha = {settings.alpha:g}, {settings.bound} bound, horizon {settings.horizon}",
        **_sets(design.sets),
        **(findings or {}),
        **_rest(design),
        **_limits(design.plant),
        "Calibration": _calibration(design, rows, dropped),
        "Artifact": f"{path}, " + (f"{size / 1e3:.0f} kB" if size < 1e6 else f"{size / 1e6:.1f} MB"),
    }
    for label, text in lines.items():
        margin = f"{label:<13}"
        say(
            textwrap.fill(
                text,
                100,
                initial_indent=margin,
                subsequent_indent=" " * len(margin),
                break_long_words=False,
                break_on_hyphens=False,
            )
        )


def _signals(plant: Plant) -> str:
    hidden = plant.states.size - plant.measured
    parts = [counted(plant.measured, "state") + (f" (the controller keeps {hidden} more)" if hidden else "")]
    parts.append(counted(plant.inputs.size, "input"))
    if plant.known.size:
        parts.append(counted(plant.known.size, "known signal"))
    return ", ".join(parts)


def _sets(sets: Sets | None) -> dict[str, str]:
    if sets is None:
        return {"Sets": "none (backup mode)", "Certificate": "none: the violation bound is NOT guaranteed"}
    if not len(sets.targets[0].h):
        return {"Sets": "the whole space: the states have no limits, so there is nothing to violate"}
    chain = sets.targets[1:]
    names = "S_1" if sets.count == 1 else f"S_1 to S_{sets.count}"
    facets = ", ".join(str(len(target.h)) for target in chain)
    if sets.X_r is not None:
        names, facets = f"X_r and {names}", f"{len(sets.X_r[1])} for X_r; {facets} for {names}"
    elif extra := max(target.J.shape[1] for target in chain):
        facets += f" (with up to {extra} auxiliary variables)"
    passed = " and ".join(_CERTIFICATES[name] for name in sets.certificates)
    hint = "" if "exact" in sets.certificates or sets.X_r is None else "; see `dadmpc verify --exact`"
    return {"Sets": f"{sets.method}: {names}", "Facets": facets, "Certificate": f"passed {passed}{hint}"}


def _rest(design: Design) -> dict[str, str]:
    from precompute.sets.rest import rest_in_target

    plant = design.plant
    if design.sets is None:
        return {}
    if (rest := rest_in_target(plant.as_read, design.sets.targets[0])) is None:
        return {"Can rest": "nowhere that was found: the state keeps moving, within its limits"}
    return {
        "Can rest": ", ".join(f"{plant.states.names[i]} {rest.in_words(i)}" for i in range(plant.measured))
    }


def _limits(plant: Plant) -> dict[str, str]:
    """What the problem asks for besides the bounds of the states, where it does."""
    from precompute.sets.diagnosis.message import range_in_words

    hard = [
        name if name.endswith("[mixed]") else f"{name} {range_in_words(lower, upper)}"
        for name, lower, upper in zip(plant.hard.names, *plant.hard.extent, strict=True)
        if np.isfinite([lower, upper]).any()
    ]
    lines = {"Always kept": ", ".join(hard)} if hard else {}
    if plant.A_corners is not None:
        lines["Model"] = (
            f"any mix of {counted(len(plant.A_corners), 'corner')}, which may change at each step"
        )
    if plant.noise is not None:
        noisy = [f"{plant.states.names[i]} ±{plant.noise[i]:g}" for i in np.flatnonzero(plant.noise)]
        lines["Noise"] = f"{', '.join(noisy)}: the guarantee is about the true values"
    return lines


def _calibration(design: Design, rows: tuple[int, int] | None, dropped: int) -> str:
    if (calibration := design.calibration) is None:
        return "no log, so the estimate of the disturbance is W, scaled"
    n, outside = len(calibration.residuals), calibration.outside
    verdict = ": the guarantee does NOT cover the plant that made the log" if outside else ""
    learned = f" for the {calibration.estimator} estimator" if calibration.estimator else ""
    source = f" from rows {rows[0]} to {rows[1]}" if rows else ""
    unseen = "; any other rows were not checked" if rows else ""
    unseen += f"; {counted(dropped, 'reading')} dropped as false" if dropped else ""
    return f"{counted(n, 'residual')}{source}{learned}, {outside or 'none'} outside W{verdict}{unseen}"
