"""The objects and the energy in a run's summary, for people."""

from rich.console import Console

from coordinator.audit.energy import EnergySummary
from coordinator.audit.objects import SurveySummary
from nodes.text import counted


def show_objects(out: Console, survey: SurveySummary | None, epochs: int) -> None:
    if survey is None:
        return
    fitted = f"; fitted α = {survey.alpha:.2f}" if survey.alpha else ""
    out.print(
        f"Objects: {survey.objects / epochs:.1f} an epoch, in {counted(survey.tracks, 'track')}, "
        f"from {survey.messages / epochs:.1f} survey messages an epoch{fitted}",
        soft_wrap=True,
    )
    if (score := survey.score) and score["matched"]:
        out.print(
            f"Of {counted(score['true'], 'true object')}: {score['matched']:,} found, to within "
            f"{score['place_error']:.2g}; {score['missed']:,} missed; {score['false']:,} false",
            soft_wrap=True,
        )


def show_energy(out: Console, energy: EnergySummary | None) -> None:
    if energy is None:
        return
    own, centre = energy.hushnet, energy.centre
    worst = "" if own.worst_uc is None else f" and {own.worst_uc:,.1f} for the worst"
    beside = f"; with a fusion centre, {centre.mean_uc:,.1f} and {centre.worst_uc:,.1f}" if centre else ""
    out.print(f"Radio: {own.mean_uc:,.1f} µC an epoch for the mean sensor{worst}{beside}", soft_wrap=True)
