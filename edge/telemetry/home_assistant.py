"""Home Assistant's MQTT discovery: one device a unit, with entities that only read."""

import json
from typing import Any

from edge.config import Config
from edge.decision import Mode
from edge.signals import FEED, GAS, HOLDER, PH, POWER, SHARE, TEMPERATURE
from edge.telemetry.messages import topic

Entity = dict[str, Any]

# A template that renders "None" makes the state unknown, so a lost value is never shown as its last one or 0.
_ESTIMATE = "{{ value_json.estimates.get('%s', {}).get('value') }}"
_READING = (
    "{%% set r = value_json.readings.get('%s', {}) %%}{{ r.value if r.get('quality') == 'good' else None }}"
)
_BAND = "{{ value_json.estimates.get('%s', {}) | tojson }}"


def _number(name: str, source: str, template: str, unit: str | None, digits: int, **more: str) -> Entity:
    return {
        "name": name,
        "state_topic": source,
        "value_template": template,
        "state_class": "measurement",
        "suggested_display_precision": digits,
        **({"unit_of_measurement": unit} if unit else {}),
        **more,
    }


def _estimate(name: str, key: str, unit: str | None, digits: int) -> Entity:
    band = {"json_attributes_topic": "estimate", "json_attributes_template": _BAND % key}
    return _number(name, "estimate", _ESTIMATE % key, unit, digits, **band)


def _reading(name: str, key: str, unit: str | None, digits: int, **more: str) -> Entity:
    return _number(name, "readings", _READING % key, unit, digits, **more)


_SENSORS: dict[str, Entity] = {
    "methane": _estimate("Methane", "methane_nm3_d", "Nm³/d", 0),
    "vfa": _estimate("VFA", "vfa_mmol_l", "mmol/L", 1),
    "alkalinity": _estimate("Alkalinity", "alkalinity_mmol_l", "mmol/L", 0),
    "fos_tac": _estimate("FOS/TAC", "fos_tac", None, 2),
    "target": _number("Methane target", "estimate", "{{ value_json.target_nm3_d }}", "Nm³/d", 0),
    "dilution": _number("Dilution rate", "estimate", "{{ value_json.dilution_per_d }}", "1/d", 3),
    "gas": _reading("Biogas", GAS, "Nm³/d", 0),
    "methane_share": _reading("Methane share", SHARE, "%", 1),
    "ph": _reading("pH", PH, None, 2, device_class="ph"),
    "temperature": _reading("Temperature", TEMPERATURE, "°C", 1, device_class="temperature"),
    "feed": _reading("Feed", FEED, "m³/d", 1),
    "mode": {
        "name": "Mode",
        "state_topic": "estimate",
        "value_template": "{{ value_json.mode }}",
        "device_class": "enum",
        "options": [mode.value for mode in Mode],
    },
    # Home Assistant refuses a state of over 255 characters.
    "reason": {
        "name": "Reason",
        "state_topic": "estimate",
        "value_template": "{{ value_json.reason[:255] }}",
    },
}
_OF_A_HOLDER: dict[str, Entity] = {
    "holder": _estimate("Gas holder", HOLDER, "%", 0),
    "engine": _reading("Engine power", POWER, "kW", 0, device_class="power"),
}
_BINARY_SENSORS: dict[str, Entity] = {
    "alarm": {
        "name": "Alarm",
        "state_topic": "alarms",
        "value_template": "{{ 'ON' if value_json.alarms else 'OFF' }}",
        "json_attributes_topic": "alarms",
        "device_class": "problem",
    },
    "critical_alarm": {
        "name": "Critical alarm",
        "state_topic": "alarms",
        "value_template": (
            "{{ 'ON' if value_json.alarms | selectattr('severity', 'eq', 'critical') | list else 'OFF' }}"
        ),
        "device_class": "problem",
    },
    "online": {
        "name": "Online",
        "state_topic": "status",
        "value_template": "{{ 'ON' if value_json.state == 'online' else 'OFF' }}",
        "device_class": "connectivity",
        "entity_category": "diagnostic",
    },
}


def messages(config: Config) -> dict[str, str]:
    """JSON text by topic, each to be published retained."""
    unit, prefix = config.unit.id, config.mqtt.topic_prefix
    # A node id has no dots. Escaping the underscore too keeps "a.b" and "a_b" apart.
    node = "digesterd_" + unit.replace("_", "__").replace(".", "_d")
    device = {"identifiers": [node], "name": f"Digester {unit}", "model": "digesterd"}
    availability = [{"topic": topic(unit, "status", prefix), "value_template": "{{ value_json.state }}"}]
    result, sensors = {}, _SENSORS | (_OF_A_HOLDER if config.holder else {})
    for component, entities in (("sensor", sensors), ("binary_sensor", _BINARY_SENSORS)):
        for name, entity in entities.items():
            payload = {
                key: topic(unit, text, prefix) if key.endswith("_topic") else text
                for key, text in entity.items()
            }
            payload |= {"unique_id": f"{node}.{name}", "device": device, "origin": {"name": "digesterd"}}
            if name != "online":
                payload["availability"] = availability
            result[f"{config.mqtt.home_assistant_prefix}/{component}/{node}/{name}/config"] = json.dumps(
                payload
            )
    return result
