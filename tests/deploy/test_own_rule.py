"""A user's own rule on real processes."""

import hushnet as library
from tests.coordinator.test_own_rule import DOUBLE
from tests.processes import hushnet, outcomes, summary_of


def test_processes_play_it_as_the_simulator_does(tmp_path):
    (tmp_path / "mine.py").write_text(DOUBLE)
    options = "--sensors", 9, "--epochs", 3, "--rule", "mine.py:Double", "--pace", "lockstep"
    real, simulated = (summary_of(each, each, *options, cwd=tmp_path) for each in ("run", "simulate"))
    assert (outcomes(real), real["processes"]) == (outcomes(simulated), 9)


def test_a_class_that_is_in_no_file_runs_on_processes():
    slope = 50

    class Steep(library.Rule):
        def reach(self, heard, place, epoch):
            return slope * heard + 1

    result = library.run(pvalues=[[0.001, 0.09, 0.5]], rule=Steep, pace="lockstep")
    assert (result.verdict, result.messages.tolist()) == ("match", [2])


def test_a_mistake_gives_their_traceback_and_exit_2(tmp_path):
    (tmp_path / "mine.py").write_text(DOUBLE.replace("* heard", "* herd"))
    done = hushnet("run", "--rule", "mine.py:Double", cwd=tmp_path)
    assert (done.returncode, done.stderr.count('File "')) == (2, 1)
    assert "return 2 * herd + 3" in done.stderr and not (tmp_path / "runs").exists()


def test_a_separate_sensor_needs_the_same_file(tmp_path, start, address):
    (tmp_path / "mine.py").write_text(DOUBLE)
    (tmp_path / "other.py").write_text(DOUBLE.replace("+ 3", "+ 4"))
    bus = start("bus", "--listen", address, "--sensors", 1, "--epochs", 1, "--rule", "mine.py:Double")
    for flags in ((), ("--rule", "other.py:Double")):
        refused = start("node", "--bus", address, "--name", "a", *flags)
        assert refused.wait() == 5 and "this run's rule is mine.py:Double" in refused.text("stderr")
    node = start("node", "--bus", address, "--name", "a", "--queue", "--rule", "mine.py:Double")
    assert '"sensor":"a"' in node.write("0.001\n").line()
    assert (node.wait(), bus.wait()) == (0, 0)
