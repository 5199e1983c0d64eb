"""MQTT as a source of readings and a sink of decisions. docs/live-networks.md describes it."""
