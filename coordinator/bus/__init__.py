"""The medium: it admits, numbers, repeats and keeps time, and never reads a rung."""
