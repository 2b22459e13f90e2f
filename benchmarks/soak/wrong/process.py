"""A site's true plant, and all that befalls it in a run. It shares no code with the product."""

from collections import deque

import numpy as np

from benchmarks.soak.plants import Array
from benchmarks.soak.stories import COASTED, MEASURED, SKIPPED
from benchmarks.soak.wrong.sites import SETBACK, Site

PAUSED = max(MEASURED, COASTED, SKIPPED) + 1
_DAY, _AHEAD = 96, 25  # samples; and rows of a forecast
_COLD = 4.0  # by which a room with a thermostat starts colder, so that its set point meets any lead
_PARTS = 4  # of a sample, at each of which a thermostat may switch


class Process:
    """Two of these for one site meet the same weather, disturbances, noise, gaps and pauses."""

    def __init__(self, site: Site, steps: int) -> None:
        rng, self._truth, self._thermostat = (
            np.random.default_rng([site.seed, 8]),
            site.truth,
            site.thermostat,
        )
        truth, m = site.truth, len(site.truth.lower)
        self.samples = _samples(rng, steps, site.features)
        t = np.arange(len(self.samples) + _AHEAD)
        day, season = (np.sin(2 * np.pi * (t / period + rng.random())) for period in (_DAY, 1300))
        self._known = np.interp(0.4 * day + 0.6 * season, [-1, 1], truth.known)[:, None]
        lasting = rng.uniform(-1, 1, (len(t), len(truth.w))).repeat(rng.integers(1, 20), axis=0)[: len(t)]
        self._w = truth.w * (lasting + rng.uniform(-1, 1, lasting.shape)) / 2
        self.noise = site.tables["states"].get("noise", np.zeros(m))
        self._errors = self.noise * rng.uniform(-1, 1, (len(t), m))
        self._lower = truth.lower - SETBACK * (("schedule" in site.features) & (t % _DAY >= 64))[:, None]
        self._on = np.zeros(len(truth.most), bool)
        self._parts = _PARTS if site.thermostat else 1
        self._pipe = deque([truth.most * (truth.sign == truth.sign[0]) / 3] * site.delay * self._parts)
        start = np.full(m, 50.0) if "tank" in site.features else truth.lower + 2
        start -= _COLD * (site.thermostat is not None)
        self._x, self.sample = np.resize(start, len(truth.A)), 0

    @property
    def y(self) -> Array:
        return self._x[: len(self.noise)]

    @property
    def reading(self) -> Array:
        return self.y + self._errors[self.sample]

    @property
    def known(self) -> Array:
        return self._known[self.sample : self.sample + _AHEAD]

    @property
    def lower(self) -> Array:
        return self._lower[self.sample : self.sample + _AHEAD]

    def violates(self) -> bool:
        return bool(((self.y < self._lower[self.sample]) | (self.y > self._truth.upper)).any())

    def seems_to_violate(self) -> bool:
        """Whether the reading, with its noise, leaves room for a violation."""
        y, noise = self.reading, self.noise
        return bool(((y < self._lower[self.sample] + noise) | (y > self._truth.upper - noise)).any())

    def advance(self, u: Array, set_point: Array | None = None) -> Array:
        """One sample under u, or under the thermostats if they have set points. Returns the mean input."""
        truth, t, total = self._truth, self.sample, np.zeros(len(u))
        drift = truth.A @ self._x - self._x + truth.E @ self._known[t] + truth.c + self._w[t]
        for _ in range(self._parts):
            if self._thermostat and set_point is not None:
                behind = truth.sign * (set_point - self._x[truth.serves] - self._thermostat.offset)
                self._on = behind > self._thermostat.deadband * (0.5 - self._on)
                u = truth.most * self._on
            self._pipe.append(u)
            self._x = self._x + (drift + truth.B @ self._pipe.popleft()) / self._parts
            total += u
        self.sample += 1
        return np.minimum(total / self._parts, truth.most)


def _samples(rng: np.random.Generator, steps: int, features: frozenset[str]) -> list[int]:
    """What becomes of each sample, for steps 0 to `steps`. The first and the last are measured."""
    samples = np.full(steps + 1, MEASURED)
    for at in rng.integers(1, steps, steps // 400 * ("gaps" in features)):
        samples[at : min(at + rng.choice([1, 1, 1, 2, 3, 6]), steps)] = rng.choice([COASTED, SKIPPED])
    if "gaps" in features:  # one comes while little is known of the model
        samples[rng.integers(1, 5)] = COASTED
    ends = rng.choice(np.flatnonzero(samples == MEASURED)[1:], 2 * ("pauses" in features))
    return np.insert(samples, ends.repeat(rng.integers(1, 12, len(ends))), PAUSED).tolist()
