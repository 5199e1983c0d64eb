"""`hushnet.run` on a live source."""

import itertools

import numpy as np
import pytest

import hushnet


@pytest.mark.parametrize("options", [{"pvalues": "mqtt://127.0.0.1:1/in/+"}, {"http": "9470"}], ids=list)
def test_simulate_refuses_what_needs_real_time(options):
    with pytest.raises(hushnet.InputError, match="simulation"):
        hushnet.simulate(**options)


@pytest.mark.slow
@pytest.mark.parametrize("rotated", [False, True])
def test_a_live_run_gives_the_latest_values_and_the_whole_runs_totals(tmp_path, broker, client, rotated):
    source = {"pvalues": f"{broker.url}/in/+", "names": ["hall", "attic"]}
    pace = {"period": 0.05, "pace": "lockstep", "join_wait": 60, "epochs": 60}
    saved = {"out": tmp_path / "run", "rotate_mb": 0.002, "keep": 1} if rotated else {}
    with client(broker, "out").repeating(lambda: {"in/hall": 0.001, "in/attic": 0.5}):
        result = hushnet.run(**source, **pace, **saved)
        if saved:
            assert hushnet.run(**source, **pace | {"epochs": 2}, **saved).epochs[-2:] == [61, 62]
    assert (result.verdict, result.epochs[-1], result.summary["totals"]["epochs"]) == ("match", 60, 60)
    assert (len(result.epochs) < 60) == rotated
    assert result.detected.any(axis=0).tolist() == [True, False]
    assert np.nanmax(result.pvalues, axis=0).tolist() == [0.001, 0.5]
    assert np.array_equal(result.pvalues[-5:] == 0.001, result.detected[-5:])


@pytest.mark.slow
def test_a_live_sensor_scores_with_the_programs_own_class(broker, client):
    class Highest(hushnet.Score):
        def score(self, readings):
            return readings[:, 0]

    # Each reading is a new low, which the built-in score would take for extreme.
    falling = itertools.count(0, -1)
    source = {"readings": f"{broker.url}/in/+", "names": ["hall"], "calibrate": 20, "score": Highest}
    with client(broker, "out").repeating(lambda: {"in/hall": next(falling)}):
        result = hushnet.run(**source, period=0.05, pace="lockstep", join_wait=60, epochs=60)
    assert result.verdict == "match" and np.nanmin(result.pvalues) > 20 / 21
