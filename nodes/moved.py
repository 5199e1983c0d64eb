"""Modules of earlier releases that have moved. Each old path still imports, with a DeprecationWarning."""

import importlib
import sys
import warnings
from importlib.machinery import ModuleSpec
from types import ModuleType

# An old module or package, and the modules that now hold what it held.
MOVED = {
    "coordinator.alarms.events": "coordinator.alarms.tracker",
    "coordinator.alarms.part": "coordinator.audit.alarming",
    "coordinator.alarms.staleness": "coordinator.audit.staleness",
    "coordinator.allowance": "nodes.transport.rate_limit",
    "coordinator.audit.changes": "coordinator.audit.parts",
    "coordinator.audit.conduct": "coordinator.audit.compliance",
    "coordinator.audit.energy": "coordinator.audit.costs",
    "coordinator.audit.folder": "coordinator.audit.stream coordinator.audit.tables",
    "coordinator.audit.memory": "coordinator.audit.compliance",
    "coordinator.audit.outcomes": "coordinator.audit.parts",
    "coordinator.bus.clock": "coordinator.bus.bus",
    "coordinator.bus.log": "coordinator.bus.epochs",
    "coordinator.bus.loop": "coordinator.bus.serve",
    "coordinator.bus.presence": "coordinator.bus.members",
    "coordinator.bus.radio": "coordinator.bus.traffic",
    "coordinator.bus.standing": "coordinator.bus.speakers",
    "coordinator.bus.state": "coordinator.bus.checkpoint",
    "coordinator.director": "coordinator.faults.injection",
    "coordinator.faults.schedule": "coordinator.faults.injection",
    "coordinator.field.layout": "coordinator.field.geometry",
    "coordinator.live": "coordinator.plan",
    "coordinator.monitor.judging": "coordinator.audit.stream",
    "coordinator.monitor.routes": "coordinator.monitor.monitor",
    "coordinator.monitor.state": "coordinator.monitor.snapshot",
    "coordinator.observer.loop": "coordinator.observer.listening",
    "coordinator.observer.resuming": "coordinator.observer.transcript",
    "coordinator.observer.spool": "coordinator.observer.recording",
    "coordinator.prediction": "coordinator.audit.rules",
    "coordinator.record.files": "coordinator.record.segments",
    "coordinator.report.layout": "coordinator.report.coordinates",
    "coordinator.report.packing": "coordinator.report.collector",
    "coordinator.sockets": "coordinator.bus.sockets",
    "coordinator.storage": "nodes.storage",
    "coordinator.studies": "deploy.experiments.studies",
    "coordinator.studies.style": "deploy.experiments.style",
    "coordinator.summary_part": "coordinator.audit.parts",
    "coordinator.traffic": "coordinator.bus.traffic",
    "deploy.bench": "deploy.experiments.bench",
    "deploy.commands.init": "deploy.commands.run",
    "deploy.commands.options": "deploy.commands.common",
    "deploy.commands.outputs": "deploy.commands.common",
    "deploy.compose.handout": "deploy.compose.provisioner",
    "deploy.compose.layout": "deploy.compose.paths",
    "deploy.compose.observer": "deploy.compose.verdict",
    "deploy.compose.process": "deploy.compose.agent",
    "deploy.compose.results": "deploy.compose.verdict",
    "deploy.compose.roll": "deploy.compose.registry",
    "deploy.display.alarms": "deploy.display.summary",
    "deploy.display.commentary": "deploy.launch.observing",
    "deploy.display.survey": "deploy.display.summary",
    "deploy.display.tuning": "deploy.tune.advice",
    "deploy.display.watch_record": "deploy.display.watch",
    "deploy.experiments.bench.fit": "deploy.experiments.bench.arithmetic",
    "deploy.experiments.bench.mqtt": "deploy.experiments.bench.broker",
    "deploy.experiments.bench.observer": "deploy.experiments.bench.long_runs",
    "deploy.experiments.studies.baselines": "deploy.experiments.studies.procedures",
    "deploy.experiments.studies.cancelling": "deploy.experiments.studies.surveys",
    "deploy.experiments.studies.replay": "deploy.experiments.studies.on_processes",
    "deploy.experiments.studies.reproduce": "deploy.experiments.studies.catalogue",
    "deploy.experiments.studies.speed": "deploy.experiments.bench.arithmetic",
    "deploy.experiments.sweep": "deploy.experiments.sweeping",
    "deploy.experiments.sweep.axis": "deploy.experiments.sweeping",
    "deploy.experiments.sweep.results": "deploy.experiments.sweeping",
    "deploy.experiments.tune": "deploy.tune",
    "deploy.experiments.tune.budget": "deploy.tune.choice",
    "deploy.experiments.tune.choice": "deploy.tune.choice",
    "deploy.experiments.tune.evidence": "deploy.tune.detections",
    "deploy.experiments.tune.network": "deploy.tune.detections",
    "deploy.experiments.tune.outcomes": "deploy.tune.merit",
    "deploy.experiments.tune.result": "deploy.tune.choice",
    "deploy.experiments.tune.scenario": "deploy.tune.recordings",
    "deploy.experiments.tune.sensitivity": "deploy.tune.merit",
    "deploy.experiments.tune.series": "deploy.tune.floors",
    "deploy.feed": "nodes.live.inbox nodes.live.files",
    "deploy.folders": "deploy.launch.folders",
    "deploy.inputs.columns": "deploy.inputs.guess.roles deploy.inputs.guess.columns",
    "deploy.inputs.decoding": "deploy.inputs.formats.decoding",
    "deploy.inputs.delimited": "deploy.inputs.formats.delimited deploy.inputs.formats.dialect",
    "deploy.inputs.doubts": "deploy.inputs.warnings",
    "deploy.inputs.files": "deploy.inputs.sources",
    "deploy.inputs.folders": "deploy.inputs.sources",
    "deploy.inputs.formats.files": "deploy.inputs.sources",
    "deploy.inputs.formats.jsonlines": "deploy.inputs.formats.keyed",
    "deploy.inputs.formats.lineprotocol": "deploy.inputs.formats.keyed",
    "deploy.inputs.formats.memory": "deploy.inputs.formats.frames",
    "deploy.inputs.formats.mqttlog": "deploy.inputs.formats.keyed",
    "deploy.inputs.formats.nondata": "deploy.inputs.formats.decoding",
    "deploy.inputs.formats.preamble": "deploy.inputs.guess.layout deploy.inputs.formats.dialect",
    "deploy.inputs.housekeeping": "deploy.inputs.headings",
    "deploy.inputs.joining": "deploy.inputs.reshape",
    "deploy.inputs.jsonlines": "deploy.inputs.formats.keyed",
    "deploy.inputs.live": "deploy.inputs.methods",
    "deploy.inputs.number_columns": "deploy.inputs.tables",
    "deploy.inputs.numbers": "deploy.inputs.cells",
    "deploy.inputs.options": "deploy.inputs",
    "deploy.inputs.positions": "deploy.inputs.training",
    "deploy.inputs.remarks": "deploy.inputs.diagnostics",
    "deploy.inputs.roles": "deploy.inputs.guess",
    "deploy.inputs.roles.assign": "deploy.inputs.guess.roles",
    "deploy.inputs.roles.chooser": "deploy.inputs.guess.columns",
    "deploy.inputs.roles.content": "deploy.inputs.guess.columns",
    "deploy.inputs.roles.live": "deploy.inputs.fields",
    "deploy.inputs.roles.names": "deploy.inputs.guess.naming",
    "deploy.inputs.roles.pvalues": "deploy.inputs.guess.roles",
    "deploy.inputs.roles.readings": "deploy.inputs.guess.roles",
    "deploy.inputs.roles.roles": "deploy.inputs.description",
    "deploy.inputs.screening": "deploy.inputs.fields",
    "deploy.inputs.sentinels": "deploy.inputs.cells",
    "deploy.inputs.series": "deploy.inputs.corrections",
    "deploy.inputs.series.codes": "deploy.inputs.corrections deploy.inputs.guess.series",
    "deploy.inputs.series.holding": "deploy.inputs.repeats",
    "deploy.inputs.series.idle": "deploy.inputs.corrections deploy.inputs.guess.series",
    "deploy.inputs.series.repeats": "deploy.inputs.repeats",
    "deploy.inputs.workbook": "deploy.inputs.formats.workbook",
    "deploy.keyring": "deploy.launch.keyring",
    "deploy.launch.backend": "deploy.launch.launcher deploy.launch.jobs",
    "deploy.launch.bus_setup": "deploy.commands.bus",
    "deploy.launch.cancelling": "deploy.launch.workloads",
    "deploy.launch.child": "deploy.launch.warmup",
    "deploy.launch.conduct": "deploy.launch.launcher",
    "deploy.launch.crew": "deploy.launch.launcher deploy.launch.jobs",
    "deploy.launch.heap": "deploy.launch.forkserver",
    "deploy.launch.nursery": "deploy.launch.forkclient",
    "deploy.launch.options": "deploy.run_options",
    "deploy.launch.rehearsal": "deploy.launch.warmup",
    "deploy.launch.supervisor": "deploy.launch.launcher",
    "deploy.live": "deploy.inputs",
    "deploy.live.options": "nodes.live.endpoints",
    "deploy.live.parser": "deploy.inputs.stream deploy.inputs.fields",
    "deploy.live.planning": "deploy.launch.workloads",
    "deploy.live.run_folder": "deploy.launch.folders",
    "deploy.live.share": "deploy.inputs.share",
    "deploy.live.state_folder": "deploy.launch.folders",
    "deploy.live.statistic": "deploy.inputs.methods",
    "deploy.live.training": "deploy.inputs.methods",
    "deploy.planning": "deploy.launch.planning",
    "deploy.sweep": "deploy.experiments.sweep",
    "hushnet.details": "hushnet.result",
    "hushnet.playing": "deploy.launch.playing",
    "hushnet.values": "hushnet.arguments",
    "nodes.addresses": "nodes.transport.addresses",
    "nodes.baseline": "nodes.scoring.baseline",
    "nodes.clock": "nodes.transport.impairment",
    "nodes.connection": "nodes.transport.connection",
    "nodes.impairment": "nodes.transport.impairment",
    "nodes.keys": "nodes.transport.keys",
    "nodes.link": "nodes.transport.link",
    "nodes.loop": "nodes.transport.loop",
    "nodes.memory": "nodes.scoring.memory",
    "nodes.rate_limit": "nodes.transport.rate_limit",
    "nodes.speaking.exact": "nodes.speaking.monotone",
    "nodes.speaking.first_crossing": "nodes.speaking.monotone",
    "nodes.speaking.horizon": "nodes.speaking.monotone",
    "nodes.statistics.build": "nodes.statistics.instrument",
    "nodes.statistics.closed_forms": "nodes.statistics.transforms",
    "nodes.statistics.general": "nodes.statistics.sampling",
    "nodes.statistics.model": "nodes.statistics.laws nodes.statistics.instrument",
    "nodes.statistics.proposals": "nodes.statistics.sampling",
    "nodes.survey.correction": "nodes.survey.posterior",
    "nodes.survey.evidence": "nodes.survey.likelihood",
    "nodes.survey.law": "nodes.survey.estimate",
    "nodes.survey.view": "nodes.survey.stages",
}
# Names that changed along with their module.
RENAMED = {
    "Allowance": "RateLimit",
    "Casting": "JobFactory",
    "Crew": "Backend",
    "Director": "FaultSchedule",
    "Evidence": "Likelihood",
    "Nursery": "ForkClient",
    "Remarks": "Diagnostics",
    "Roll": "Registry",
    "Seat": "AgentState",
    "conduct": "launch",
    "doubt_coverage": "warn_of_coverage",
    "doubt_names": "warn_of_names",
    "doubt_sensors": "warn_of_sensors",
    "settle": "share_heap",
}


def _new_paths(old: str) -> list[str]:
    package, _, module = old.rpartition(".")
    return (MOVED.get(old) or (f"{MOVED[package]}.{module}" if package in MOVED else "")).split()


class _Forwarder:
    """The importer of last resort, so it costs nothing where a module is found."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        from importlib.util import find_spec

        if not (paths := _new_paths(name)) or not find_spec(paths[0]):
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        paths = _new_paths(module.__name__)
        warnings.warn(f"{module.__name__} is now {' and '.join(paths)}", DeprecationWarning, stacklevel=2)
        for path in reversed(paths):
            names = {k: v for k, v in vars(importlib.import_module(path)).items() if not k.startswith("__")}
            vars(module).update(names, **{old: names[new] for old, new in RENAMED.items() if new in names})


sys.meta_path.append(_Forwarder())
