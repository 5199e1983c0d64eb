"""Benchmarks: each figure beside its baseline, from one run."""
