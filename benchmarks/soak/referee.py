"""Checks each answer of one run against the true plant, and keeps its own count.

A fault that moves the state excuses the controller until it reports "no disturbance in W", or else until
its observer has forgotten the fault. A start and a missed sample excuse nothing. One thing no controller
can know is a violation that a fault causes in a missed sample. Those are left out of the true count.

The model must stay trusted through one upset of any kind, unless that alone brings as many violations as
the second promise lets a model have. A pause ends as a start does.
"""

from collections import Counter
from fractions import Fraction

import numpy as np

from benchmarks.export.driver import Message
from benchmarks.soak.checks import Checks, Failures
from benchmarks.soak.plants import Array, Case
from benchmarks.soak.world import World

_ALARM = "no disturbance in W"
_FORGOTTEN = 1e-12  # of an error in the hidden states
_WAY_BACK = 200  # quiet steps for a known state to come back to the sets
_FAR_MORE = 20  # times what the disturbance can do
_LOST = 100  # missed samples in a row, after which earlier readings need not be remembered
MOST_DEBT = 96  # violations past the allowance, at which the second promise needs the backup
_PROBATION, _MOST_QUADRUPLINGS = 96, 4  # steps of good predictions before the model returns the first time


class Referee(Checks):
    def __init__(self, case: Case, world: World, name: str, failures: Failures | None) -> None:
        super().__init__(f"{name} of seed {case.seed} ({', '.join(sorted(case.features))})".strip(), failures)
        self._world, self.totals = world, Counter[str]()
        self.certified, self._noisy = "none" not in case.features, "noise" in case.features
        settings = case.tables["controller"]
        self._alpha = alpha = Fraction(str(settings["alpha"]))
        self._loan = 2 * (settings["bound"] == "asymptotic" and alpha > 0)
        self._cap = Fraction(str(settings["alpha_max"] or 10**9)) / (alpha / 2 or 1)
        self._balance = Fraction(self._loan)  # in violations: never more than the controller's account has
        self._last = {"t": 0, "violations": 0}
        self._true = self._due = self._unseen = 0  # violations: all, those to count next, those a fault hid
        self._excused = self._quiet = 0  # readings: that a fault still excuses, and quiet ones in credit
        self.breached = self._jumped = False
        self._wait = ""  # the event since which protection is awaited
        self._upsets = self._measured = 0  # conditions broken, and violations that were measured
        self._trusted, self._hand_overs, self._served = True, 0, 0  # the last: quiet readings in credit
        self.begin(case, "a start")

    def begin(self, case: Case, what: str) -> None:
        """A controller for this case takes over. With hidden states it may wait for its estimate."""
        plant, self.after = case.design.plant, what  # failures are named after the last such event
        self.hidden = bool(plant.A[: plant.measured, plant.measured :].any())
        self._memory = self._pinning = 1  # readings: to forget a fault, and to pin the state
        if self.hidden:
            slowest = max(np.abs(np.linalg.eigvals(plant.forgetting)).max(), 1e-3)
            self._memory = 2 * len(plant.A) + int(np.log(_FORGOTTEN) / np.log(slowest))
            self._pinning = 10 + 5 * len(self._world.x)
        self.patience, self._readings = self._memory + _WAY_BACK, list[int]()
        self.promised = False  # by a protected step, for the next
        self._wait_after("start")

    def resume(self, case: Case) -> None:
        """A pause is over."""
        self.begin(case, "a pause")
        self.upset()
        self._excused = self._quiet = self._served = 0

    def upset(self) -> None:
        """A condition of the guarantee fails, or may."""
        self.promised, self._upsets = False, self._upsets + 1

    def fault(self) -> None:
        self.upset()
        self._excused = self._memory

    def arrive(self, t: int, lower: Array, measured: bool) -> None:
        """Count the true state of step t, and hold it to what the last step promised."""
        self.t, self._violated = t, t > 0 and self._world.violates(lower)
        self._true += self._violated
        self._due += self._violated and (measured or not self._excused)
        self.totals.update({"steps": 1, "true violations": self._violated, "missed samples": not measured})
        if self.promised:
            kept = self._true - self._unseen <= self._alpha * t + self._loan
            self.expect(kept, "a protected step is followed by a broken bound")
            self.expect(not self._world.past_hard(), "a protected step is followed by a crossed hard limit")
        if self._excused and not measured:  # an observer forgets only by unbroken readings
            self._excused = self._memory

    def judge(self, answer: Message, measured: bool, befores: list[Array | None]) -> None:
        """Check an answer. Its rate may count from any of `befores`."""
        world, expect, u = self._world, self.expect, np.array(answer["u"])
        protected, breach = answer["protected"], answer["breach"] or ""
        expect(any(world.allows(u, before) for before in befores), "the input leaves U or its rate")
        self._count(answer)
        self._judge_trust(answer, measured)
        self.breached |= bool(breach)
        if self.certified:
            expect(protected or breach or self.hidden, "a step is silently unprotected")
            expect(not breach if answer["guaranteed"] else self.breached, "guaranteed is wrong")
        else:
            expect(not protected and not answer["guaranteed"], "backup mode claims the guarantee")
        expect(self._excused or _ALARM not in breach, "a false alarm")
        expect(_ALARM in breach or not self._jumped, "a jump is not reported")
        if measured:
            expect(answer["violated"] >= self._violated, "a measured violation is not counted")
            expect(answer["violated"] <= self._violated or self._noisy, "a false violation")
            expect(breach or not world.past_hard(), "a hard limit is silently crossed")
            expect(not self.promised or (protected and not breach), "promised protection is missing", breach)
            self._read(protected, breach)
        self.promised = protected and not self._excused
        expect(not (self.promised and world.past_mixed(u)), "a protected step crosses a mixed limit")
        self.totals.update(["answers", f"status {answer['status']}"])
        self.totals.update({"protected steps": protected, "breaches": bool(breach)})
        if self.after == "regular gaps" and self.certified:
            self.totals.update({"regular gaps: answers": 1, "regular gaps: protected answers": protected})

    def judge_pause(self, answer: Message) -> None:
        """It counts the samples that were skipped before it, and no other."""
        self._count(answer)
        self.breached |= bool(answer["breach"])
        idle = answer["status"] == "paused" and not (answer["violated"] or answer["protected"])
        self.expect(idle, "a pause is taken for a step")
        self.expect(answer["trusted"] == self._trusted, "a pause changes the trust in the model")
        self.expect(self._world.allows(np.array(answer["u"]), None), "the input leaves U in a pause")
        self.expect(answer["guaranteed"] == (self.certified and not self.breached), "guaranteed is wrong")

    def solvent(self, steps: int = 0) -> bool:
        """Whether the account is in credit after so many more steps with no violation."""
        return self._balance + self._alpha * steps >= 0

    def jump(self, t: int, sign: int) -> None:
        """If the readings so far pin the state, move that of step t, the last, past all explaining."""
        if not self._excused and len(self._readings) >= self._pinning and t - self._readings[-1] <= _LOST:
            self._world.shift(sign * _FAR_MORE * self._world.reach(t - self._readings[-self._pinning]), 0)
            self.fault()
            self._jumped = True
            self.totals["jumps that must be reported"] += 1

    def _count(self, answer: Message) -> None:
        steps, counted = (answer[key] - self._last[key] for key in ("t", "violations"))
        self.expect(answer["t"] == self.t and counted <= steps, "a sample is not counted once")
        self.expect(counted >= self._due, "a true violation is not counted")
        if (unseen := self._true - answer["violations"] - self._unseen) > 0 and self._excused:
            self._unseen += unseen
            self.totals["violations that a fault hid in a missed sample"] += unseen
        self.expect(answer["violations"] >= self._true - self._unseen, "the count is below the true one")
        within = answer["violations"] <= self._alpha * self.t + self._loan
        self.expect(within or not answer["protected"], "a step is protected past the bound")
        self._balance = min(self._balance + self._alpha * steps, self._cap) - counted
        self._last, self._due = answer, 0

    def _judge_trust(self, answer: Message, measured: bool) -> None:
        trusted, expect = answer["trusted"], self.expect
        self._measured += measured and answer["violated"]
        if self._trusted and not trusted:
            self._hand_overs += 1
            self.totals["hand-overs to the backup"] += 1
            if self.certified:
                expect(self._upsets and self.breached, "the model is set aside though the conditions held")
                expect(self._upsets != 1 or self._measured >= MOST_DEBT, "one upset sets the model aside")
        if not trusted:
            expect(not answer["protected"], "an untrusted step is protected")
            expect(answer["status"] == "backup" and answer["breach"], "the backup acts silently")
            self.totals["steps under the backup"] += 1
        calm = measured and self._world.mood == "quiet" and self.solvent() and not self._excused
        self._trusted, self._served = trusted, self._served + 1 if calm and not trusted else 0
        probation = _PROBATION * 4 ** min(self._hand_overs - 1, _MOST_QUADRUPLINGS)
        expect(self._served <= probation + self._memory, "the model never returns")

    def _read(self, protected: bool, breach: str) -> None:
        """A reading ends or shortens an excuse, and protection must come in the end."""
        gap = self.t - self._readings[-1] - 1 if self._readings else 0
        if _ALARM in breach and self._excused:
            self.after, self._excused = "a reported fault", 0
            self._wait_after("reported fault")
        elif gap and not self._wait and self.after != "regular gaps":
            self._wait_after("gap")
        if _ALARM in breach or gap > _LOST:
            self._readings.clear()
        self._readings.append(self.t)
        self._excused = max(self._excused - 1, 0)
        calm = self._world.mood == "quiet" and self.solvent() and self._trusted
        self._quiet = self._quiet + 1 if calm else 0
        self.expect(protected or self._quiet < self.patience, "protection never comes", breach)
        self._wait = "" if protected else self._wait
        if self._wait and self.solvent() and self._trusted:  # neither a debt nor the backup is a wait
            self.totals[f"hidden states: readings waited after {self._wait}s"] += 1

    def _wait_after(self, event: str) -> None:
        self._wait = event if self.hidden and self.certified and not self._jumped else ""
        self.totals[f"hidden states: {event}s"] += bool(self._wait)
