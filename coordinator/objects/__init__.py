"""Cancelling, seen from outside the sensors: their model, and how well they found the objects."""
