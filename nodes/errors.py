"""Failures that are not bugs. The command line prints each as one line."""


class InputError(Exception):
    """A bad flag, scenario or file. The message names the place and the cause. Exit 2."""


class RunError(Exception):
    """A run that could not go on. Exit 5."""
