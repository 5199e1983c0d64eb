"""A live sensor: readings from real devices in, and decisions out."""
