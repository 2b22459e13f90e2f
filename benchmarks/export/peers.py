"""Other solvers, called from C on the programs that the Python controller poses in a scenario."""

import contextlib
import io
import subprocess
import sys
import tarfile
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.export.driver import HERE
from benchmarks.export.scenarios import Scenario, c_header
from online import Situation
from online.design.plant import Array
from online.policy.affine import AffinePolicy
from online.solvers.program import NO_BOUND, TOLERANCE

CVXPYGEN_SOLVERS = ("OSQP", "QOCO", "ECOS", "SCS")
_DAQP_FLAGS = (
    "-O3",
    "-fassociative-math",
    "-fno-signed-zeros",
    "-fno-trapping-math",
)  # its own, but its timer

_DAQP = """
#include <string.h>
#include "api.h"
#include "utils.h"
static DAQPWorkspace work;
static DAQPProblem problem;
static double y[VARIABLES], none[VARIABLES], multipliers[ROWS], upper[ROWS], lower[ROWS];
static int sense[ROWS];
static void set_up(void) {
    for (int i = 0; i < ROWS; i++)
        upper[i] = DAQP_INF, lower[i] = -DAQP_INF, sense[i] = rho[i] > 0 ? DAQP_SOFT : 0;
    problem = (DAQPProblem){VARIABLES, ROWS, 0, P[0], none, G[0], upper, lower, sense, NULL, 0, 0};
    memset(&work, 0, sizeof work);
    allocate_daqp_settings(&work);
    work.settings->primal_tol = TOLERANCE;
    if (setup_daqp(&problem, &work, NULL) < 0 || !daqp_set_soft_weights(&work, rho, rho, NULL, NULL)) exit(1);
}
static double solve(double *q, double *g) {
    DAQPResult result = {.x = y, .lam = multipliers};
    problem.f = q, problem.bupper = g, problem.blower = g + ROWS;
    if (daqp_update_ldp(DAQP_UPDATE_v + DAQP_UPDATE_d, &work, &problem) < 0) return 1e30;
    daqp_solve(&result, &work);
    return result.exitflag > 0 ? y[0] : 1e30;
}
"""

_CVXPYGEN = """
#include "cpg_workspace.h"
#include "cpg_solve.h"
static void set_up(void) {}
static double solve(double *q, double *g) {
    for (int i = 0; i < VARIABLES; i++) cpg_update_q(i, q[i]);
    for (int i = 0; i < BOUNDS; i++) cpg_update_g(i, g[i]);
    cpg_solve();
    return CPG_Result.prim->y[0];
}
"""


class Programs(NamedTuple):
    """min ½ yᵀ P y + qᵀ y + Σ weights · σ² with G y ≤ g + σ. q, g and the best y[0] go by step."""

    P: Array
    G: Array
    weights: Array
    q: Array
    g: Array
    first: Array


class Timing(NamedTuple):
    microseconds: Array
    gap: Array  # in the first input, in natural units


def programs_of(scenario: Scenario) -> Programs:
    policy, terms = AffinePolicy(scenario.design), []
    program, p = policy.program, policy.program.prediction

    def recording(situation: Situation) -> Array:
        u = policy(situation)
        terms.append((program.q.copy(), program.g.copy(), ((u - p.u_middle) / p.u_scale)[0]))
        return u

    scenario.in_python(recording)
    q, g, first = map(np.array, zip(*terms, strict=True))
    used = (np.abs(program.G).max(axis=1) > 1e-5) & (g < NO_BOUND).any(axis=0)
    return Programs(program.P, program.G[used], program.weights[used], q, g[:, used], first)


def daqp_library(folder: Path, source: Path | None) -> list[str]:
    """What the compiler needs for DAQP, built from `source` or else from the installed version's sdist."""
    if source is None:
        wanted = f"daqp=={version('daqp')}"
        pip = [sys.executable, "-m", "pip", "download", "-qq", "--no-deps", "--no-binary", "daqp", wanted]
        subprocess.run(pip, cwd=folder, check=True)
        with tarfile.open(next(folder.glob("daqp-*.tar.gz"))) as archive:
            archive.extractall(folder, filter="data")
        source = folder
    root = next(source.resolve().rglob("api.h")).parents[1]
    include = f"-I{root / 'include'}"
    subprocess.run(["gcc", *_DAQP_FLAGS, include, "-c", *(root / "src").glob("*.c")], cwd=folder, check=True)
    return [include, *map(str, folder.glob("*.o"))]


def with_daqp(programs: Programs, folder: Path, library: list[str], paired: bool) -> Timing:
    """With `paired`, a row and its negative are one row with two bounds, wherever those never cross."""
    P, G, weights, q, g, _ = programs
    lower, kept = np.full_like(g, -NO_BOUND), np.ones(len(G), bool)
    for i in range(len(G) * paired):
        opposite = np.isclose(G, -G[i], 0, 1e-12).all(axis=1) & (weights == weights[i]) & kept
        for j in np.flatnonzero(opposite & (g + g[:, [i]] >= 0).all(axis=0))[: int(kept[i])]:
            if j > i:
                lower[:, i], kept[j] = -g[:, j], False
    sizes = {"ROWS": int(kept.sum()), "BOUNDS": 2 * int(kept.sum())}
    text = c_header(sizes, {"P": P, "G": G[kept], "rho": 1 / (2 * weights[kept])}, "")
    text += f"#define TOLERANCE {TOLERANCE}\n{_DAQP}"
    return _timed(programs, np.hstack([q, g[:, kept], lower[:, kept]]), folder, text, library)


def generated(programs: Programs, folder: Path, solver: str) -> list[str]:
    """What the compiler needs for cvxpygen's code with a solver at its default settings."""
    import cvxpy as cp
    from cvxpygen import cpg

    P, G, weights = programs[:3]
    y, soft = cp.Variable(len(P), name="y"), np.isfinite(weights)
    q, g = cp.Parameter(len(P), name="q"), cp.Parameter(len(G), name="g")
    slack = cp.Variable(int(soft.sum()), name="slack")
    cost = cp.sum_squares(np.linalg.cholesky(P).T @ y) / 2 if solver != "OSQP" else cp.quad_form(y, P) / 2
    cost += q @ y + cp.quad_form(slack, np.diag(weights[soft]))
    q.value, g.value = programs.q[0], programs.g[0]
    problem = cp.Problem(cp.Minimize(cost), [G @ y <= g + np.eye(len(G))[:, soft] @ slack])
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()):
        cpg.generate_code(problem, code_dir=solver, solver=solver, wrapper=False)
    root = folder / solver / "c"
    for command in (["-B", "build", "-DCMAKE_BUILD_TYPE=Release"], ["--build", "build", "--target", "cpg"]):
        subprocess.run(["cmake", *command], cwd=root, check=True, capture_output=True)
    flags = (root / "build/CMakeFiles/cpg.dir/flags.make").read_text().split()
    return [*(flag for flag in flags if flag[:2] in ("-I", "-D")), *map(str, [*root.rglob("*.a")] * 2)]


def with_cvxpygen(programs: Programs, folder: Path, library: list[str]) -> float:
    """The median time. It is infinite if the code crashes, or mostly gives another answer."""
    text = f"#define BOUNDS {len(programs.G)}\n#define REPEATS 2\n{_CVXPYGEN}"
    try:
        timing = _timed(programs, np.hstack([programs.q, programs.g]), folder, text, library)
    except subprocess.CalledProcessError:
        return np.inf
    return float(np.median(timing.microseconds)) if np.median(timing.gap) < 1e-2 else np.inf


def _timed(programs: Programs, terms: Array, folder: Path, text: str, library: list[str]) -> Timing:
    (folder / "peer.h").write_text(c_header({"STEPS": len(terms), "VARIABLES": len(programs.P)}, {}) + text)
    subprocess.run(
        ["gcc", "-O3", "-I.", HERE / "peer.c", *library, "-lm", "-o", "peer"], cwd=folder, check=True
    )
    done = subprocess.run([folder / "peer"], input=terms.tobytes(), capture_output=True, check=True)
    table = np.loadtxt(done.stdout.decode().splitlines()[-len(terms) :])
    return Timing(table[:, 0] / 1000, np.abs(table[:, 1] - programs.first))
