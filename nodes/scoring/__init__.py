"""What lies between a reading and its statistic, beside `nodes.calibration` and `nodes.scores`."""
