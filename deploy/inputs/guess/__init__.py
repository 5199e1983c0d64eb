"""From a sample of a table to its description."""
