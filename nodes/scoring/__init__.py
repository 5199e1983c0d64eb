"""What lies between a reading and its statistic."""
