"""What --cancel needs from a scenario: the model that sensors assume, and a z from each reading."""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from coordinator.field import FieldWorkload
from coordinator.objects.models import model_for_field, model_for_positions
from coordinator.workload import Workload
from deploy.inputs import DataSpec
from deploy.scenario import Scenario
from nodes.errors import InputError
from nodes.survey.model import SurveyModel
from nodes.text import named


def data_for_survey(scenario: Scenario) -> DataSpec:
    """The scenario's [data], with readings scored along θ. Raises InputError naming all that is missing."""
    data, theta = scenario.data, scenario.model.theta
    missing = [] if data.positions else ["--cancel needs to know where the sensors are: give --positions"]
    try:
        model_for_positions([(0.0, 0.0), (1.0, 1.0)], scenario.model)
    except InputError as error:
        missing.append(str(error))
    if missing:
        raise InputError(". ".join(missing))
    if data.readings is None:
        return data
    if data.score not in (None, "projection") or data.events:
        raise InputError(
            "--cancel scores readings by their projection on model.theta: leave out --score and --events"
        )
    assert theta is not None
    signal = list(theta) if isinstance(theta, tuple) else [theta]
    if data.direction and (len(signal) > 1 or signal[0] < 0):
        raise InputError(
            "model.theta already says which way an object moves the readings: leave out --direction, "
            "or give model.theta as one positive number, its length"
        )
    return replace(data, score="projection", direction=data.direction or signal)


def survey_model(scenario: Scenario, workload: Workload) -> SurveyModel:
    if isinstance(workload, FieldWorkload) and workload.field:
        return model_for_field(workload.field, scenario.model)
    return model_for_roster(scenario, workload.roster, workload.positions)


def model_for_roster(
    scenario: Scenario, roster: Sequence[str], positions: Mapping[str, tuple[float, float]]
) -> SurveyModel:
    """The scenario's [model], for real sensors at these positions."""
    if unplaced := [name for name in roster if name not in positions]:
        raise InputError(f"--cancel needs every sensor's position, and there is none for {named(unplaced)}")
    return model_for_positions([positions[name] for name in roster], scenario.model)
