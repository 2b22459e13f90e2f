"""One run of a site under a controller, with every answer checked against the true plant."""

from collections import Counter
from fractions import Fraction

import numpy as np

from benchmarks.export.driver import Message
from benchmarks.soak.checks import Checks, Failures
from benchmarks.soak.drivers import Driver
from benchmarks.soak.plants import Array
from benchmarks.soak.referee import MOST_DEBT
from benchmarks.soak.stories import COASTED, MEASURED, SKIPPED
from benchmarks.soak.wrong.alone import violations_alone
from benchmarks.soak.wrong.process import PAUSED, Process
from benchmarks.soak.wrong.sites import Site
from online.commands.describe import summary

LONG_RUN = 3000  # steps, from which V_T is held to α and
_OVER = Fraction(1, 100)
_HOLDS = Fraction(1, 2)  # of α: with no more violations than this, the backup alone holds the band
_CUT_CHANCE = 0.002  # of a restart at any sample. One is likelier just after a change of control
_ROUNDING = 1e-9


class Trial:
    """A failed check raises, unless `failures` takes it."""

    def __init__(self, site: Site, driver: Driver, name: str = "", failures: Failures | None = None) -> None:
        self._site, self._driver, self._totals = site, driver, Counter[str]()
        self._checks = Checks(f"{name}: site {site.seed} ({', '.join(sorted(site.features))})", failures)
        self._checks.after = "a right model" if "no fault" in site.features else "a wrong model"
        self._rng, self._backup = np.random.default_rng([site.seed, 9]), summary(site.design)["backup"]
        self._sign, settings = np.sign(self._backup["gain"]), site.tables["controller"]
        self._alpha, self._loan = Fraction(str(settings["alpha"])), 2 * (settings["bound"] == "asymptotic")
        self._true = self._measured = self._lapse = self._longest = 0  # violations
        self._last: Message = {"trusted": True, "violations": 0, "guaranteed": True}
        self._acted: Array | None = None
        self._set_point: Array | None = None
        self._changed = self._in_hand = False

    def run(self, steps: int) -> Counter[str]:
        checks, process = self._checks, Process(self._site, steps)
        checks.t = -1
        with checks.watching():
            for sample in process.samples:
                if sample == PAUSED:
                    self._pause(process)
                else:
                    self._step(process, sample)
            self._judge_run(steps)
        return self._totals + Counter({"runs": 1, "steps": steps, "true violations": self._true})

    def _ask(self, request: Message, cut_chance: float) -> Message:
        cut_off = self._rng.random() < cut_chance
        self._totals["restarts"] += cut_off
        return self._driver.ask(request, cut_off)

    def _pause(self, process: Process) -> None:
        """The plant is off."""
        answer = self._ask({"sample": process.sample, "paused": True}, 0.1)
        still = answer["t"] == self._checks.t and answer["trusted"] == self._last["trusted"]
        self._checks.expect(still and not answer["violated"], "a pause is taken for a step")
        self._checks.expect(set(answer["set_point"]) == {None}, "a pause has a set point")
        self._acted, self._in_hand = process.advance(np.zeros(len(self._sign))), True
        self._totals["paused samples"] += 1

    def _step(self, process: Process, sample: int) -> None:
        site, checks = self._site, self._checks
        checks.t += 1
        self._true += checks.t > 0 and process.violates()
        self._totals["missed samples"] += sample != MEASURED
        if sample != SKIPPED:
            request: Message = {"missed": True} if sample == COASTED else {"x": process.reading}
            request |= {"sample": process.sample, "known": process.known}
            request |= {"lower": process.lower} if "schedule" in site.features else {}
            if self._acted is not None and (site.thermostat or self._in_hand):
                request["applied"] = self._acted
            answer = self._ask(request, 0.3 if self._changed else _CUT_CHANCE)
            self._judge_input(np.array(answer["u"]))
            self._judge_set_point(np.array(answer["set_point"], float), process, sample == MEASURED)
            self._judge_count(answer, process, sample == MEASURED)
            self._judge_trust(answer)
            self._last, self._acted, self._in_hand = answer, np.array(answer["u"]), False
        assert self._acted is not None
        mean = process.advance(self._acted, self._set_point)
        self._acted = mean if site.thermostat else self._acted

    def _judge_input(self, u: Array) -> None:
        U, expect = self._site.tables["inputs"], self._checks.expect
        expect(((U["lower"] <= u) & (u <= U["upper"])).all(), "the input leaves U", u)
        if "rate" in U and self._acted is not None:
            expect((np.abs(u - self._acted) <= U["rate"]).all(), "the input breaks its rate", u)

    def _judge_set_point(self, point: Array, process: Process, measured: bool) -> None:
        """The limits come before the lead. With no reading, the last reading or set point may stand."""
        site, expect, sign = self._site, self._checks.expect, self._sign
        if not site.thermostat:
            expect(np.isnan(point).all(), "an input with no thermostat has a set point")
            return
        limits = site.tables["set_points"]
        low, high = limits.get("lower", -np.inf), limits.get("upper", np.inf)
        within = np.isfinite(point) & (low <= point) & (point <= high)
        expect(within.all(), "a set point leaves its limits", point)
        if (step := limits.get("step")) is not None:
            expect(
                np.abs(point / step - np.round(point / step)).max() < _ROUNDING, "a set point is off its step"
            )
            low, high = step * np.ceil(low / step), step * np.floor(high / step)
        furthest = sign * process.reading[site.truth.serves] + limits.get("lead", np.inf)
        if measured:
            self._furthest = furthest
        else:
            assert self._set_point is not None
            furthest = np.max([furthest, self._furthest, sign * self._set_point], axis=0)
        led = sign * point <= np.maximum(furthest, np.where(sign > 0, low, -high)) + _ROUNDING
        expect(led.all(), f"a set point passes its lead{'' if measured else ' in a missed sample'}", point)
        self._set_point = point
        self._totals["set points"] += 1

    def _judge_count(self, answer: Message, process: Process, measured: bool) -> None:
        """Against the true count, and against the second promise with the lapse that is counted here."""
        t, expect = self._checks.t, self._checks.expect
        violated = measured and t > 0 and process.seems_to_violate()
        expect(answer["t"] == t, "a sample is not counted once")
        expect(not measured or answer["violated"] == violated, "a reading is misjudged")
        expect(answer["violations"] >= self._true, "the count is below the true one")
        self._measured += violated
        self._lapse = 0 if self._last["trusted"] else self._lapse + violated
        self._longest = max(self._longest, self._lapse)
        expect(answer.get("longest_lapse", self._longest) == self._longest, "the longest lapse is wrong")
        if self._sign.any():
            most = self._alpha * t + self._loan + MOST_DEBT + 1 + self._longest
            expect(self._measured <= most, "the second promise is broken")

    def _judge_trust(self, answer: Message) -> None:
        trusted, expect, features = answer["trusted"], self._checks.expect, self._site.features
        self._changed = trusted != self._last["trusted"]
        if self._changed:
            self._totals["returns of the model" if trusted else "hand-overs to the backup"] += 1
        if not trusted:
            expect(not answer["protected"], "an untrusted step is protected")
            expect(answer["status"] == "backup" and answer["breach"], "the backup acts silently")
            expect(self._sign.any(), "the model is set aside with no backup")
            right = {"no fault", "sets"} <= features and not features & {"gaps", "pauses", "thermostat"}
            expect(not right, "the model is set aside though the conditions held")
            self._totals["steps under the backup"] += 1

    def _judge_run(self, steps: int) -> None:
        if not self._sign.any():
            self._totals["runs with no backup"] += 1
        elif (self._sign != self._site.truth.sign).any():  # such a loop can hold a bound only by running away
            self._totals["runs whose backup has a wrong direction, or none for an input"] += 1
        elif steps >= LONG_RUN:
            alone = violations_alone(self._site, self._backup, steps)
            if alone <= _HOLDS * self._alpha * steps:
                self._totals["runs in which the backup alone holds the band"] += 1
                count = self._last["violations"]
                detail = f"{count} violations at α = {float(self._alpha)}, and {alone} of the backup alone"
                self._checks.expect(count <= (self._alpha + _OVER) * steps, "V_T ends past α + 0.01", detail)
