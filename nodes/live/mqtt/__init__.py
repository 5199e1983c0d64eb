"""MQTT as a source of readings and a sink of decisions. docs/mqtt.md describes it."""
