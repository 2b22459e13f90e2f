"""A closed loop over a real link, on a clock that waits for nobody."""

import contextlib
import functools
import time

import pytest

from examples.linked_room import room
from examples.linked_room.servers import MOSQUITTO, Mqtt
from online import Controller
from online.links.clock import Time
from online.links.link import LinkError
from online.links.link_file import LinkFile
from online.links.session import Session

needs_mosquitto = pytest.mark.skipif(MOSQUITTO is None, reason="the MQTT broker mosquitto is not installed")
each_link = pytest.mark.parametrize("link", [pytest.param("mqtt", marks=needs_mosquitto), "modbus", "bacnet"])

design = functools.cache(room.design)


def until(done):
    """Its first true result."""
    for _ in range(20_000):
        with contextlib.suppress(LinkError):
            if result := done():
                return result
        time.sleep(0.001)
    raise TimeoutError


def failure(point):
    try:
        point.read()
    except LinkError as error:
        return str(error)
    return ""


def link_file(folder, text, own=None, controlling=True):
    (folder / "link.toml").write_text(text, encoding="utf-8")
    return LinkFile(folder / "link.toml", own, controlling)


class FakeTime:
    def __init__(self):
        self.now, self.wall_offset, self.boot = 0.0, 1.8e9, "first"
        self.source = Time(
            lambda: self.now, lambda: self.now + self.wall_offset, self.sleep, lambda: self.boot
        )

    def sleep(self, seconds):
        self.now += seconds


class Loop(FakeTime):
    """The room moves half a sample after each. `events[k]` happens just before sample k."""

    def __init__(self, server, text=None, heat=None):
        super().__init__()
        self.server, self.room, self.events, self.answers = server, room.Room(), {}, {}
        self.text = (text or server.link_text).replace('"office/room"', '"office/room", max_age = 99')
        self.text = self.text.replace('"temperature"', '"temperature", max_age = 99')
        self.heat = heat or (lambda: server.heater)
        self.air, self.heats, self.file = [self.room.air], [], None

    def run(self, samples, own=None, state=True, log=None, shadow=False):
        own = design(1.0) if own is None else own or None
        self.file = link_file(self.server.folder, self.text, own, bool(own) and not shadow)
        for link in self.file.links.values():
            link.first_delay, link.settle = 1e-4, lambda _: self.show()
        state = self.server.folder / "room.state" if state and own and not shadow else None
        own = self.file.design
        with Controller(own, state_file=state) if own else contextlib.nullcontext() as controller:
            options = {"state": state, "log": log, "shadow": shadow, "time": self.source}
            Session(self.file, controller, on_answer=self.hear, **options).run(samples)
        self.file = None
        self.settle()

    def hear(self, answer):
        assert self.answers.setdefault(answer["sample"], answer)["violations"] == answer["violations"]

    def sleep(self, seconds):
        self.now += seconds
        while self.now > len(self.heats) + 0.5:
            self.settle()
            self.heats.append(self.heat())
            self.room.advance(self.heats[-1])
            self.air.append(self.room.air)
            self.events.get(len(self.heats), lambda: None)()
            self.show()

    def settle(self):
        """Wait until the room has every message that the broker has confirmed."""
        if isinstance(self.server, Mqtt) and self.server.running:
            self.server.client.publish("sync", token := str(time.monotonic_ns()))
            until(lambda: self.server.heard.get("sync") == token)

    def show(self):
        def arrived():
            self.server.show(self.room.readings)
            self.settle()
            return all(point.read().value == self.room.readings[n] for n, point in self.file.sensors.items())

        if isinstance(self.server, Mqtt) and self.server.running and self.file:
            until(arrived)
        self.server.show(self.room.readings)

    def true_count(self, sample):
        return sum(air < room.LOWER for air in self.air[1 : sample + 1])
