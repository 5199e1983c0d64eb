"""The command line, input files and launchers."""

import nodes.moved  # noqa: F401
