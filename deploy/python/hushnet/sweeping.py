"""`sweep`: the command of that name, as a function that returns its runs."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from deploy.experiments.sweeping.axes import OPTIONS, TIMED_FAULTS, Axis, parse_axis
from deploy.experiments.sweeping.grid import Grid
from deploy.experiments.sweeping.measures import MEASURES
from deploy.experiments.sweeping.results import Results
from deploy.experiments.sweeping.sweep import play_sweep
from deploy.launch.folders import claim_folder
from hushnet.arguments import FilePath, Whole, flags_and_tables, scenario_name
from nodes.errors import InputError, options_as_keywords
from nodes.speaking.own import Rule

if TYPE_CHECKING:
    from pandas import DataFrame


def sweep(
    scenario: FilePath | None = None,
    *,
    vary: Mapping[str, Iterable[object]] | None = None,
    rule: str | type[Rule] | Sequence[str | type[Rule]] | None = None,
    runs: Whole | None = None,
    timed: bool | None = None,
    on_processes: bool | None = None,
    executor: Executor | None = None,
    jobs: Whole | None = None,
    out: FilePath | None = None,
    measure: str | Sequence[str] | None = None,
    format: str | Sequence[str] | None = None,
    **options: Any,
) -> "DataFrame":
    """Play each rule at each point of a grid, on the same draws. The result has a row for each run.

    `vary` maps options, faults and keys of the field to their values, as in {"loss": [0, 0.1]}. The other
    `options` are those of `simulate`. The runs go to `jobs` processes, one a core, or else to the `executor`.

    Nothing is saved unless `out` names a new folder. Raises InputError for a bad option or value. Whatever
    stops the sweep, such as KeyboardInterrupt, carries the finished rows as its attribute `runs`.
    """
    flags, tables = flags_and_tables(options)
    for keyword, count in (("runs", runs), ("jobs", jobs)):
        if count is not None and not (isinstance(count, numbers.Integral) and count > 0):
            raise InputError(f"{keyword} must be a whole number above 0, not {count!r}")
    if vary is not None and not (isinstance(vary, Mapping) and all(isinstance(name, str) for name in vary)):
        raise InputError(f"vary must be a dict, such as {{'loss': [0, 0.1]}}, not {vary!r}")
    if not isinstance(executor, Executor | None):
        raise InputError(f"executor must be a concurrent.futures executor, not {executor!r}")
    with options_as_keywords():
        grid = Grid(
            scenario_name(scenario),
            flags,
            axes=[_axis(name, values) for name, values in (vary or {}).items()],
            rules=_listed("rule", rule) or (),
            tables=tables,
            runs=runs and int(runs),
            timed=timed,
            on_processes=on_processes,
            measure=_listed("measure", measure),
            format=_listed("format", format),
        )
        folder, results = None if out is None else claim_folder(Path(out).expanduser()), Results(grid)
        try:
            play_sweep(results, folder, executor=executor, jobs=int(jobs) if jobs else None)
        except BaseException as error:
            vars(error)["runs"] = _frame(results)
            raise
    return _frame(results)


def _frame(results: Results) -> "DataFrame":
    from pandas import DataFrame

    header, rows = results.runs_table()
    frame = DataFrame(rows, columns=header).astype(dict.fromkeys(MEASURES, float))
    frame.attrs["held"] = results.grid.held()
    frame.attrs["warnings"] = [*results.grid.warnings, *results.gaps()]
    return frame


def _listed(keyword: str, given: object) -> tuple[Any, ...] | None:
    if isinstance(given, str):
        return tuple(item.strip() for item in given.split(","))
    items = tuple(given) if isinstance(given, Iterable) else (given,)
    if given is not None and not (items and all(isinstance(item, str | type) for item in items)):
        raise InputError(f"{keyword} must be names{' or classes' * (keyword == 'rule')}, not {given!r}")
    return None if given is None else items


def _axis(name: str, values: object) -> Axis:
    """Each value becomes the text that --vary would take for it."""
    if isinstance(values, str):
        return parse_axis(f"{name}={values}")
    texts, objects, key = [], {}, name.replace("-", "_")
    classes: dict[str, type] = {}
    for number, value in enumerate(values if isinstance(values, Iterable) else [values], 1):
        if isinstance(value, type) and classes.setdefault(value.__name__, value) is not value:
            raise InputError(
                f"vary[{name!r}] has two classes that are both called {value.__name__}; rename one"
            )
        if value is None:
            raise InputError(f"vary[{name!r}] cannot hold None; give the default's value")
        if key in OPTIONS:
            flags, tables = flags_and_tables({key: value})
            value = flags[key]
            if tables:
                value = value if isinstance(tables[key], type) else f"{key} {number}"
                objects[value] = tables[key]
        elif isinstance(value, type):
            objects[value.__name__] = flags_and_tables({"field": {key: value}})[0]["field"][key]
            value = value.__name__
        elif name.rpartition(":")[2] in TIMED_FAULTS:
            # An option that takes a duration has the same forms of it.
            value = flags_and_tables({"period": value})[0]["period"]
        texts.append(str(value) if isinstance(value, str) else _toml(value))
    return Axis(name, list(dict.fromkeys(texts)), objects)


def _toml(value: object) -> str:
    if isinstance(value, np.ndarray | np.generic):
        return _toml(value.tolist())
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}={_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_toml, value))}]"
    if isinstance(value, float):
        return f"{value:.15g}"
    return msgspec.json.encode(value).decode() if isinstance(value, str | bool) else str(value)
