"""Guessing: from a sample of the data to its `Description`. Nothing outside this package guesses at one."""
