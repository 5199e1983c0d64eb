"""The bus, the observer and the studies: all that is not a sensor and decides nothing."""
