"""What lies between the bus and the sensors, when the bus's own process plays it."""
