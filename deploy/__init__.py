"""The command line, input files and launchers."""
