"""Reads pyproject.toml on standard input, and prints what the image installs.

With --build, also what building hushnet's own wheel needs.
"""

import sys
import tomllib

# Figures and reports are drawn on the host. pyarrow would add half again, to speed up very large files.
_LEFT_OUT = ("matplotlib", "pyarrow")

if __name__ == "__main__":
    project = tomllib.load(sys.stdin.buffer)
    wanted = [line for line in project["project"]["dependencies"] if not line.startswith(_LEFT_OUT)]
    if "--build" in sys.argv:
        wanted += project["build-system"]["requires"]
    print(*wanted, sep="\n")
