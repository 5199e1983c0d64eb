"""`sweep`: rules compared over a grid of faults and settings. docs/sweeps.md describes it."""
