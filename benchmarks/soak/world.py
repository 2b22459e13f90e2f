"""The true plant, from the problem's own numbers. It shares no code with the product."""

from fractions import Fraction

import numpy as np

from benchmarks.soak.plants import Array, Case, Tables

# How w is chosen. The first three push towards the nearest bound: at once; for a moment some steps ahead,
# through the hidden states; and on those alone, while the readings are led the other way until a sudden turn.
PRESSING = ("outward", "ahead", "feint")
MOODS = (*PRESSING, "corner", "corner", "random")
_AHEAD = 12
_ASTRAY = 30.0  # an operator brings back a plant that may be unstable from this far


class World:
    """x⁺ = A x + B u + E d + G w + c, of which y = C x is read with noise. Lags are further states."""

    def __init__(self, case: Case, rng: np.random.Generator) -> None:
        self._rng, self._clock, self._stable = rng, 0, bool(case.features & {"outputs", "lags"})
        self.adopt(case.tables)
        self._rest = np.concatenate([case.rest, *(A @ case.rest for A in self._model.get("A_lags", []))])
        self.x = self._rest.copy()
        self.turn("random")

    def adopt(self, tables: Tables) -> None:
        """Go on from the same state as the plant of these tables."""
        self._model = model = tables["model"]
        self._states, self.U, self._mixed = tables.get("states", {}), tables["inputs"], tables.get("mixed")
        self._W = np.array([tables["disturbance"][side] for side in ("lower", "upper")])
        A, B, G = model["A"], model["B"], np.eye(len(model["A"]))
        if "A_lags" in model:
            A = np.block([[A, G], [model["A_lags"][0], 0 * G]])
            B, G = np.vstack([B, *model["B_lags"]]), np.vstack([G, *model["G_lags"]])
        self._A, self._B, self._G, self._own = A, B, G, np.eye(*G.shape)
        self._C = C = model.get("C", np.eye(G.shape[1])) @ self._own.T
        self._E = self._own @ model.get("E", np.zeros((G.shape[1], 0)))
        self._effects = [np.vstack([C, -C]) @ np.linalg.matrix_power(A, k) @ G for k in range(_AHEAD)]
        self.lower = self._states.get("lower", np.full(len(C), -np.inf))
        self.upper = self._states.get("upper", np.full(len(C), np.inf))
        self.setback = self._states.get("setback_lower", self.lower)
        self._noise = self._states.get("noise", np.zeros(len(C)))

    @property
    def y(self) -> Array:
        return self._C @ self.x

    def reading(self) -> Array:
        """With noise at random, or under pressure such that the state looks as safe as it can."""
        y = self.y
        inward = np.where(y - self.lower < self.upper - y, 1.0, -1.0)
        error = inward if self.mood in PRESSING else self._rng.uniform(-1, 1, len(y))
        return y + self._noise * (1 - 1e-12) * error

    def turn(self, *moods: str) -> None:
        """Take one of these: any of `MOODS`, or "quiet" for w = 0."""
        self.mood, self._corner = str(self._rng.choice(moods)), self._rng.normal(size=self._W.shape[1])

    def advance(self, u: Array, d: Array) -> None:
        model, rng = self._model, self._rng
        free = self._A @ self.x + self._B @ u + self._E @ d + self._own @ model["c"]
        if "A_corners" in model:
            share = rng.choice([0.0, 1.0, rng.random()])
            A, B = (share * model[key][0] + (1 - share) * model[key][1] for key in ("A_corners", "B_corners"))
            free += self._own @ ((A - model["A"]) @ self.x[: len(A)] + (B - model["B"]) @ u)
        gain, y, self._clock = self._corner, self._C @ free, self._clock - 1
        if self.mood in PRESSING:
            face = np.concatenate([y - self.upper, self.lower - y]).argmax()
            gain = self._effects[self._clock % _AHEAD if self.mood == "ahead" else 0][face]
            sign = -1 if self.mood == "feint" and rng.random() < 0.85 else 1
            gain = sign * gain + 1e-6 * self._effects[-1][face]
        w = rng.uniform(*self._W) if self.mood == "random" else np.where(gain > 0, self._W[1], self._W[0])
        self.x = free + self._G @ w * (self.mood != "quiet")

    def settle(self) -> Array:
        """Rest under a random input, which is returned. Where the inputs can, they cancel in y."""
        steady = np.linalg.solve(np.eye(len(self.x)) - self._A, self._B)
        gain, u = self._C @ steady, self._rng.uniform(self.U["lower"], self.U["upper"])
        u -= np.linalg.pinv(gain) @ gain @ u * (1 - 1 / max(np.abs(gain @ u).max(), 1))
        while not self.allows(u, None):
            u *= 0.9
        self.x = self._rest + steady @ u
        return u

    def by_hand(self) -> Array:
        """An input in U that an operator leaves the plant with."""
        u = self._rng.uniform(self.U["lower"], self.U["upper"]) * self._rng.choice([0, 0.2, 1])
        while not self.allows(u, None):
            u *= 0.9
        return u

    def shift(self, seen: float, hidden: float) -> None:
        """Move an output by `seen`, and the states that do not show in y by up to `hidden`."""
        inverse, move = np.linalg.pinv(self._C), hidden * self._rng.uniform(-1, 1, len(self.x))
        self.x = self.x + seen * self._rng.choice(inverse.T) + move - inverse @ self._C @ move

    def suffer(self, event: str | None) -> bool:
        """Move the state as a kick outside W or an operator does, and say whether either did."""
        if event == "reset" or (not self._stable and np.abs(self.x - self._rest).max() > _ASTRAY):
            self.x = self._rest.copy()
        elif event == "hidden kick" and len(self.x) > len(self._C):
            self.shift(0, 10 ** self._rng.uniform(-1, 0.7))
        elif event in ("kick", "hidden kick"):
            corner = np.choose(self._rng.integers(2, size=self._W.shape[1]), self._W)
            self.x = self.x + self._rng.uniform(1.5, 6) * self._G @ corner
        else:
            return False
        return True

    def reach(self, samples: int) -> float:
        """A generous bound on how far w, d, noise and the corners move a reading in so many samples."""
        A = self._A
        push = np.abs(self._G) @ np.ptp(self._W, axis=0) + 2 * np.abs(self._E).sum(axis=1)
        push += (np.eye(len(A)) + np.abs(A)) @ np.abs(np.linalg.pinv(self._C)) @ (2 * self._noise)
        if "A_corners" in self._model:  # no entry of A is off by more than 0.04, nor of B by more than 15%
            push += 0.04 * (np.abs(self.x) + 5).sum() + 0.3 * np.abs(self._B).sum(axis=1)
        effects = np.abs([self._C @ np.linalg.matrix_power(A, k) for k in range(samples)])
        return float((effects.sum(axis=0) @ push).max())

    def violates(self, lower: Array) -> bool:
        y, states = self.y, self._states
        general = "H" in states and bool((states["H"] @ y > states["h"]).any())
        return bool((y < lower).any() or (y > self.upper).any()) or general

    def past_hard(self) -> bool:
        y, states = self.y, self._states
        return "hard_lower" in states and bool(
            ((y < states["hard_lower"]) | (y > states["hard_upper"])).any()
        )

    def past_mixed(self, u: Array) -> bool:
        mixed = self._mixed
        return mixed is not None and bool((mixed["Hx"] @ self.y + mixed["Hu"] @ u > mixed["h"]).any())

    def allows(self, u: Array, before: Array | None) -> bool:
        """Whether u keeps to U, in rational arithmetic, and to its rate from an input that lay in U."""
        U = self.U
        if not ((U["lower"] <= u).all() and (u <= U["upper"]).all()):
            return False
        if before is not None and (np.abs(u - before) > U.get("rate", np.inf)).any():
            return self.allows(u, None) and not self.allows(before, None)
        rows = zip(U.get("H", []), U.get("h", []), strict=True)
        return all(
            sum(Fraction(a) * Fraction(b) for a, b in zip(row, u, strict=True)) <= h for row, h in rows
        )
