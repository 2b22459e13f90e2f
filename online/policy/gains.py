"""The full program, in which every gain K_ij on a past disturbance is a variable."""

import numpy as np

from online.design import Design
from online.plant import Array
from online.policy.prediction import Prediction
from online.policy.program import Program
from online.scales import radius


def variable_count(design: Design) -> int:
    plant, N = design.plant, design.settings.horizon
    outputs = 2 * plant.inputs.size + len(_outputs(plant.states.rows[0])[0]) + len(plant.inputs.h)
    return N * (N - 1) // 2 * plant.disturbance.size * outputs


def _outputs(rows: Array) -> tuple[Array, Array]:
    """The distinct rows up to sign, and a matrix that picks each row's own."""
    if not len(rows):
        return rows, np.zeros((0, 0))
    signs = np.sign(rows[np.arange(len(rows)), (rows != 0).argmax(axis=1)])
    outputs, which = np.unique(rows * signs[:, None] + 0.0, axis=0, return_inverse=True)
    return outputs, np.eye(len(outputs))[which.ravel()]


class GainProgram:
    def __init__(self, design: Design, prediction: Prediction, P: Array, G: Array, eps=1e-4, **settings) -> None:
        plant, N = design.plant, prediction.steps
        m, n_w = plant.inputs.size, plant.disturbance.size
        outputs, pick = _outputs(prediction.state_rows)
        scaled_inputs = prediction.input_rows * prediction.u_scale
        simple = np.count_nonzero(scaled_inputs, axis=1) == 1
        mixed, pick_mixed = _outputs(scaled_inputs[~simple])
        impulse = outputs @ prediction.powers @ (plant.B * prediction.u_scale)
        free = outputs @ prediction.powers @ plant.G
        pairs = [(k, j) for j in range(N - 1) for k in range(j + 1, N)]  # u_k reacts to w_j
        # One component of w.
        Z = np.zeros((len(pairs), len(outputs) + len(mixed), len(pairs), m))
        Zw = np.zeros((len(pairs), len(outputs) + len(mixed), n_w))
        Sx = np.zeros((N, len(pick), len(pairs), Z.shape[1]))
        Su = np.zeros((N - 1, len(simple), len(pairs), Z.shape[1]))
        Sk = np.zeros((N - 1, len(simple), len(pairs), m))
        for a, (k, j) in enumerate(pairs):
            for age in range(k - j):
                Z[a, : len(outputs), a - age] = impulse[age]
            Z[a, len(outputs) :, a] = mixed
            Zw[a, : len(outputs)] = free[k - j]
            Sx[k, :, a, : len(outputs)] = pick
            Su[k - 1, ~simple, a, len(outputs) :] = pick_mixed
            Sk[k - 1, simple, a] = np.abs(scaled_inputs[simple])
        nz, nk = Z.shape[0] * Z.shape[1], len(pairs) * m
        Z, Zw = Z.reshape(nz, nk), Zw.reshape(nz, n_w)
        others = len(G) - N * len(pick) - (N - 1) * len(simple)
        S = np.vstack([Sx.reshape(-1, nz), Su.reshape(-1, nz), np.zeros((others, nz))])
        Sk = np.vstack([np.zeros((N * len(pick), nk)), Sk.reshape(-1, nk), np.zeros((others, nk))])
        top = np.hstack([Sk - S @ Z, Sk + S @ Z, 2 * S])
        low = np.hstack([Z, -Z, -np.eye(nz)])
        self.extra = n_w * top.shape[1]
        # diagonalise
        values, vectors = np.linalg.eigh(P)
        self.basis = vectors
        rows = np.block([[np.tile(top, n_w), G @ vectors], [np.kron(np.eye(n_w), low), np.zeros((n_w * nz, len(P)))]])
        newest = np.vstack([np.tile(np.abs(prediction.state_rows @ plant.G), (N, 1)), np.zeros((len(G) - N * len(pick), n_w))])
        self.by_width = np.vstack([newest - S @ Zw, (np.eye(n_w)[:, None, :] * Zw).reshape(-1, n_w)])
        self.program = Program(np.diag(np.concatenate([np.full(self.extra, eps), values])), rows, prediction.weights, self.extra, **settings)
        self.rows=rows

    def solve(self, q: Array, g: Array, half: Array) -> Array | None:
        bounds = -self.by_width.dot(half)
        bounds[: len(g)] += g
        y = self.y = self.program.solve(np.concatenate([np.zeros(self.extra), q @ self.basis]), bounds)
        return None if y is None else self.basis @ y[self.extra :]
