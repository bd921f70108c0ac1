"""MQTT: the payloads, the connection and the commands."""
