"""Sensors agree on which of them is near an object, at a bounded false discovery rate.

>>> import hushnet
>>> result = hushnet.simulate(pvalues=[[0.001, 0.7, 0.02]], gamma=0.1)
>>> result.verdict, result.detected.tolist()
('match', [[True, False, True]])

docs/python.md describes the interface.
"""

import importlib
from typing import TYPE_CHECKING

from hushnet.startup import check_installation

check_installation()

if TYPE_CHECKING:
    from hushnet.api import audit, run, simulate
    from hushnet.keywords import Options
    from hushnet.result import Result
    from hushnet.sweeping import sweep
    from nodes.api import join
    from nodes.errors import InputError, RunError
    from nodes.pipeline import Decision
    from nodes.scoring.calibration import Calibrator
    from nodes.scoring.own import Score
    from nodes.speaking.own import Rule
    from nodes.statistics.own import Statistic

    __version__: str

__all__ = [
    "Calibrator",
    "Decision",
    "InputError",
    "Options",
    "Result",
    "Rule",
    "RunError",
    "Score",
    "Statistic",
    "__version__",
    "audit",
    "join",
    "run",
    "simulate",
    "sweep",
]
# Each name loads on first use, so that a program that only joins a bus imports no NumPy.
_MODULES = {
    "Calibrator": "nodes.scoring.calibration",
    "Decision": "nodes.pipeline",
    "InputError": "nodes.errors",
    "Options": "hushnet.keywords",
    "Result": "hushnet.result",
    "Rule": "nodes.speaking.own",
    "RunError": "nodes.errors",
    "Score": "nodes.scoring.own",
    "Statistic": "nodes.statistics.own",
    "audit": "hushnet.api",
    "join": "nodes.api",
    "run": "hushnet.api",
    "simulate": "hushnet.api",
    "sweep": "hushnet.sweeping",
}

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name):
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version(__name__)
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(importlib.import_module(_MODULES[name]), name)
        return value

    def __dir__():
        return list(__all__)
