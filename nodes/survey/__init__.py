"""Cancelling interference: sensors locate the objects from a few announcements, then subtract the far ones.

docs/methods.md describes the method. This file and `model` load no NumPy.
"""
