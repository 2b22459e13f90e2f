"""Each step's answer on MQTT, with a last will, and Home Assistant's discovery of it."""

import json
import re
from typing import TYPE_CHECKING, Any

from online.design import Design
from online.version import __version__

if TYPE_CHECKING:
    from online.links.mqtt import Mqtt

_SENSORS = {
    "violations": ("Violations", "value_json.violations", {"state_class": "total"}),
    "violation_rate": (
        "Violation rate",
        "(100 * value_json.violation_rate) | round(2)",
        {"state_class": "measurement", "unit_of_measurement": "%"},
    ),
    "status": ("Status", "value_json.status", {}),
}
_PROBLEMS = {
    "unprotected": ("Unprotected", "not value_json.protected"),
    "untrusted": ("Model set aside", "not value_json.trusted"),
    "trouble": ("Trouble", "value_json.troubles or 'alarm' in value_json"),
}


def status_topic(design: Design) -> str:
    return "dadmpc/" + (_plain(design.name) or "controller")


class Watch:
    """Publishes on STATUS/step and STATUS/online. Make it before the link is opened."""

    def __init__(self, link: "Mqtt", design: Design, status: str) -> None:
        self._link, self._design, self._status = link, design, status
        link.will, link.on_connect = (f"{status}/online", "offline"), self._announce

    def publish(self, answer: dict[str, Any]) -> None:
        self._link.tell(f"{self._status}/step", json.dumps(answer), retain=True)

    def _announce(self) -> None:
        """At each connection, since a broker that was restarted may have forgotten."""
        self._link.tell(f"{self._status}/online", "online", retain=True)
        if self._link.discovery:
            for topic, config in self._entities().items():
                self._link.tell(
                    f"{self._link.discovery_prefix}/{topic}/config", json.dumps(config), retain=True
                )

    def _entities(self) -> dict[str, dict[str, Any]]:
        inputs = {
            f"input_{i}": (name, f"value_json.u[{i}] | round(4)", {"state_class": "measurement"})
            for i, name in enumerate(self._design.plant.inputs.names)
        }
        problems = {
            key: (name, f"'ON' if {test} else 'OFF'", {"device_class": "problem"})
            for key, (name, test) in _PROBLEMS.items()
        }
        node = _plain(self._status)
        device = {
            "identifiers": [node],
            "name": self._design.name,
            "model": "dad-mpc",
            "sw_version": __version__,
        }
        return {
            f"{kind}/{node}/{key}": {
                "name": name,
                "unique_id": f"{node}_{key}",
                "state_topic": f"{self._status}/step",
                "value_template": f"{{{{ {value} }}}}",
                "availability_topic": f"{self._status}/online",
                "device": device,
                **more,
            }
            for kind, entities in (("sensor", inputs | _SENSORS), ("binary_sensor", problems))
            for key, (name, value, more) in entities.items()
        }


def _plain(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "_", text).strip("_")
