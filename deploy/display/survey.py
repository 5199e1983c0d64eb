"""The objects and the energy in a run's summary, for people."""

from collections.abc import Iterator

from rich.console import Console

from coordinator.audit.energy import EnergySummary
from coordinator.audit.objects import SurveySummary
from nodes.text import counted


def show_objects(out: Console, survey: SurveySummary | None, epochs: int) -> None:
    if survey is None:
        return
    for line in _lines(survey, epochs):
        out.print(line, soft_wrap=True)


def _lines(survey: SurveySummary, epochs: int) -> Iterator[str]:
    alpha = f", α = {survey.alpha:.2f}" if survey.alpha else ""
    fitted = f"; amplitude {survey.amplitude:.1f}{alpha}" if survey.amplitude else ""
    yield f"Survey: {survey.messages / epochs:.1f} messages an epoch, besides the rule's{fitted}"
    yield f"Objects: {survey.objects / epochs:.1f} an epoch, in {counted(survey.tracks, 'track')}"
    if (score := survey.score) is None:
        return
    if score["true"] is not None:
        error = f", typically {score['position_error']:.2g} off" if score["matched"] else ""
        yield (
            f"Of {counted(score['true'], 'true object')}: {score['matched']:,} found{error}; "
            f"{score['missed']:,} missed; {score['false']:,} false"
        )
    if score["power_by_object"] is not None:
        yield (
            f"Had every sensor in range of a found object detected: FDR {score['fdr_by_object']:.3f}, "
            f"power {score['power_by_object']:.3f}"
        )


def show_energy(out: Console, energy: EnergySummary | None) -> None:
    if energy is None:
        return
    own, centre = energy.hushnet, energy.centre
    worst = "" if own.worst_uc is None else f" and {own.worst_uc:,.1f} for the worst"
    beside = f"; with a fusion centre, {centre.mean_uc:,.1f} and {centre.worst_uc:,.1f}" if centre else ""
    out.print(f"Radio: {own.mean_uc:,.1f} µC an epoch for the mean sensor{worst}{beside}", soft_wrap=True)
