"""A live sensor: readings from real devices in, and decisions out. It imports NumPy only to calibrate."""
