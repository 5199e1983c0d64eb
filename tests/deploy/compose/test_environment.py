from decimal import Decimal

import pytest

from deploy.compose.environment import read_request
from nodes.errors import InputError


def plan_of(**variables):
    return read_request({"SENSORS": "9", "RULE": "", "SCENARIO": ""} | variables).plan


def test_named_variables_override_options():
    plan = plan_of(
        OPTIONS="--gamma 0.3 --epochs 4 --fault delay=5ms",
        GAMMA="0.05",
        RULE="exact",
        SEED="3",
        FAULTS="loss=0.1 'crash=1, 2@2'",
    )
    assert (plan.settings.gamma, plan.settings.rule, plan.seed) == (Decimal("0.05"), "exact", 3)
    assert (len(plan.workload.roster), len(plan.workload.epochs)) == (9, 4)
    assert [fault.spec for fault in plan.faults] == ["delay=5ms", "loss=0.1", "crash=1, 2@2"]


def test_each_option_has_a_variable():
    plan = plan_of(
        OPTIONS="--adaptive --gamma 0.3",
        GAMMA="0.2",
        HUSHNET_GAMMA="0.05",
        HUSHNET_ADAPTIVE="false",
        HUSHNET_REPAIR="",
        HUSHNET_EPOCHS="3",
        HUSHNET_FAULTS="loss=0.1 delay=5ms",
    )
    assert (plan.settings.gamma, plan.settings.adaptive, plan.settings.repair) == (
        Decimal("0.05"),
        False,
        True,
    )
    assert (len(plan.workload.epochs), len(plan.faults)) == (3, 2)
    # Faults would lengthen this wait.
    assert plan_of(HUSHNET_JOIN_WAIT="7s").timing.join_wait_s == 7
    assert plan_of(HUSHNET_ADAPTIVE="1").settings.adaptive


def test_the_window_is_wide_unless_the_user_sets_it(tmp_path):
    (scenario := tmp_path / "s.toml").write_text('window = "400ms"\n')
    assert plan_of().timing.window_s == 2
    assert plan_of(OPTIONS="--window 1s").timing.window_s == 1
    assert plan_of(SCENARIO=str(scenario)).timing.window_s == 0.4


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"SENSORS": "many"}, "SENSORS must be a whole number"),
        ({"OPTIONS": "--sensors 4"}, "SENSORS is 9"),
        ({"OPTIONS": "--out here"}, "set RUNS"),
        ({"OPTIONS": "--gama 0.1"}, "--gamma"),
        ({"OPTIONS": "--pvalues 'open"}, "OPTIONS: no closing quotation"),
        ({"HUSHNET_REPAIR": "maybe"}, "HUSHNET_REPAIR must be true or false"),
        ({"HUSHNET_PVALUES": "-"}, "no standard input"),
        ({"RULE": "exact --json"}, "RULE must be one of .*, not 'exact --json'"),
        ({"SCENARIO": "--help"}, "--help: no such file"),
        ({"OPTIONS": "--pvalues $(date).csv"}, r"\$\(date\)\.csv"),
        (
            {"HUSHNET_READINGS": "mqtt://127.0.0.1:1/in/+"},
            "a URL for HUSHNET_READINGS cannot work here.*`demo`",
        ),
        ({"OPTIONS": "--publish mqtt://127.0.0.1:1/out"}, "--publish cannot work here"),
        ({"HUSHNET_HTTP": "9470"}, "HUSHNET_HTTP cannot work here"),
        ({"HUSHNET_HOLD": "5s"}, "HUSHNET_HOLD goes with --readings"),
        ({"FAULTS": "crash=10@2"}, "no sensor '10'"),
    ],
)
def test_bad_variables_are_explained(variables, message):
    with pytest.raises(InputError, match=message):
        plan_of(**variables)
