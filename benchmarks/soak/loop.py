"""One run of a plant under a controller, from its start, with every answer shown to the referee.

After its story the plant is left quiet until a step is protected, and is then pressed for a while. The
last reading jumps by more than any disturbance explains. Regular gaps go on until that reading.
"""

from collections import Counter

import numpy as np

from benchmarks.export.driver import Message
from benchmarks.soak.checks import Failures
from benchmarks.soak.drivers import Driver, Local
from benchmarks.soak.plants import Array, Case
from benchmarks.soak.referee import Referee
from benchmarks.soak.stories import COASTED, LONG, MEASURED, SKIPPED, draw
from benchmarks.soak.world import MOODS, PRESSING, World

_PROMISED = 24  # rows of a schedule
_PAUSES = (1, 1, 2, 5, 20, 100)  # samples
_PRESSED, _REPAID = 15, 300  # steps: of pressure at the end, and within which a debt is waited for


class Soak:
    """Runs of a plant differ by their `name`. A failed check raises, unless `failures` takes it."""

    def __init__(
        self, case: Case, driver: Driver, cut_chance: float, name: str = "", failures: Failures | None = None
    ) -> None:
        self._case, self._driver, self._cut_chance = case, driver, cut_chance
        self._rng = np.random.default_rng([case.seed, 99, *name.encode()])
        self._world = World(case, self._rng)
        self._referee = Referee(case, self._world, name, failures)
        self._t, self._gap, self._d = 0, 0, np.zeros(int("known" in case.tables))
        self._idle = 0  # samples in pauses, by which a sample's number is ahead of its step's
        self._fickle = self._rng.choice([0.05, 1.0])  # the chance that the known signal changes
        self._acted: Array | None = None
        self._cost: Message = {}
        self._overridden = self._protected = False

    def run(self, steps: int, story: str = "everything", successor: Case | None = None) -> Counter[str]:
        """Each carry-over swaps the case and its `successor`."""
        rng, world, referee = self._rng, self._world, self._referee
        self._story, self._successor, (samples, events) = story, successor, draw(story, steps, rng)
        length = steps + 2 * (referee.patience + _REPAID)
        wide = np.repeat(np.arange(length) % 2, rng.integers(1, 30, length))[:length, None]
        self._schedule = np.where(wide, world.setback, world.lower)
        with referee.watching():
            self._start()
            for t, sample in enumerate(samples[:-1]):
                if rng.random() < 0.05:
                    world.turn(*MOODS)
                self._step(sample, events.get(t))
            if story != "regular gaps" and referee.certified:
                for _ in range(referee.patience + _REPAID):
                    if (self._protected and not self._gap) or not referee.solvent(_REPAID):
                        break
                    world.turn("quiet")
                    self._step(MEASURED)
                world.turn(*PRESSING)
                for _ in range(_PRESSED):
                    self._step(MEASURED)
            referee.jump(self._t, rng.choice([-1, 1]))
            self._step(MEASURED)
        return referee.totals + Counter(runs=1, kills=self._driver.kills)

    def _start(self) -> None:
        rng, world, referee = self._rng, self._world, self._referee
        world.turn(*PRESSING)
        if self._story in ("start", "history"):
            u, referee.after = world.settle(), "a start at rest under some input"
            referee.upset()
            if rng.random() < 0.6:  # with no bounds there is no range to say how far is too far
                world.shift(
                    rng.uniform(-1, 1), 10 ** rng.uniform(-1, 2 * ("open" not in self._case.features))
                )
                referee.after = "a start away from rest"
        else:
            referee.promised = referee.certified and not referee.hidden  # the sets hold the state of rest
        if self._story == "history" and isinstance(self._driver, Local):
            rows = []
            for _ in range(rng.choice([1, 2, 3, 5, 10, 30])):
                rows.append((world.reading(), u, self._d))
                self._advance(u, self._d, None)
            self._driver.controller.prime(*map(np.array, zip(*rows, strict=True)))
            self._acted, referee.after = u, "a history"
        if self._story == "vast cost":
            key, like = ("price", world.U["lower"]) if rng.random() < 0.5 else ("reference", world.y)
            self._cost = {key: rng.normal(size=len(like)) * 10 ** rng.uniform(1, 9)}
            referee.after = f"a vast {key}"

    def _step(self, sample: int, event: str | None = None) -> None:
        rng, world, referee, t = self._rng, self._world, self._referee, self._t
        self._gap, setback = 0 if sample == MEASURED else self._gap + 1, "setback" in self._case.features
        if self._gap and self._story == "regular gaps":
            referee.after = self._story
        elif self._gap >= LONG or (self._gap and self._story == "everything"):
            referee.after = "a long gap" if self._gap >= LONG else "a gap"
        if t and rng.random() < self._fickle:
            self._d = np.full_like(self._d, rng.choice([-0.5, 1.0, 0.2]))
        d = self._d * (world.mood != "quiet")
        if event == "pause" and sample == MEASURED:
            self._pause(d)
        elif self._gap == 1:
            referee.upset()
        referee.arrive(t, self._schedule[t], sample == MEASURED)
        if event == "outside D" and sample == MEASURED and len(d):
            d = np.array([1.001])
            referee.upset()
        if event == "taken back" and sample == MEASURED and setback:
            self._schedule[t + 1 : t + 4] = world.lower
            referee.upset()
        if sample == SKIPPED:
            referee.promised = False
        else:
            request: Message = {"missed": True} if sample == COASTED else {"x": world.reading()}
            request |= {"sample": t + self._idle}
            request |= self._cost | ({"known": d} if len(d) else {})
            request |= {"lower": self._schedule[t : t + _PROMISED]} if setback else {}
            self._ask(request | ({"applied": self._acted} if self._overridden else {}), event)
        assert self._acted is not None
        self._advance(self._acted, d, event)
        referee.totals[f"events: {event}"] += event is not None
        self._t += 1

    def _pause(self, d: Array) -> None:
        """The plant is in hand for some samples. The controller hears of the first, and of some others."""
        rng, referee, driver, world = self._rng, self._referee, self._driver, self._world
        u = world.by_hand()
        for i in range(rng.choice(_PAUSES)):
            if i == 0 or rng.random() < 0.3:
                request = {"sample": self._t + self._idle, "paused": True}
                answer = driver.ask(request, rng.random() < 0.1)
                if rng.random() < 0.2:
                    referee.expect(driver.ask(request) == answer, "a repeated pause gets another answer")
                referee.judge_pause(answer)
            world.advance(u, d)
            world.suffer(None)
            self._idle += 1
            referee.totals["paused samples"] += 1
        if self._overridden or rng.random() < 0.7:  # or else a rate counts from the last answer
            self._acted, self._overridden = u, True
        referee.resume(self._case)

    def _ask(self, request: Message, event: str | None) -> None:
        rng, referee, driver, befores = self._rng, self._referee, self._driver, [self._acted]
        if event == "carry-over" and "x" in request and self._successor and isinstance(driver, Local):
            if rng.random() < 0.7:  # the old design has answered this sample, and that may have been applied
                first = driver.ask(request)
                befores.append(np.array(first["u"]))
                referee.breached |= bool(first["breach"])
            self._case, self._successor = self._successor, self._case
            self._world.adopt(self._case.tables)
            referee.begin(self._case, f"carry-over with {self._case.change}")
            referee.upset()
            driver.restart(self._case.design)
        answer = driver.ask(request, rng.random() < self._cut_chance)
        if rng.random() < (0.5 if event == "carry-over" else 0.02):
            referee.expect(driver.ask(request) == answer, "a repeated sample gets another answer")
            referee.totals["repeated samples"] += 1
        referee.judge(answer, "x" in request, befores)
        if answer["protected"] and not self._protected:
            self._world.turn(*PRESSING)
        self._protected, self._overridden = answer["protected"], event == "override"
        self._acted = np.array(answer["u"]) * (rng.random() if self._overridden else 1)
        if self._overridden:
            referee.upset()

    def _advance(self, u: Array, d: Array, event: str | None) -> None:
        # Where W stands in for the corners, it covers their error only for states that the sets allow.
        folded = "corners" in self._case.features and self._case.design.plant.A_corners is None
        uncovered = folded and not self._referee.promised and self._world.violates(self._world.setback)
        self._world.advance(u, d)
        if self._world.suffer(event) or uncovered:
            self._referee.fault()
