from tests.coordinator.report.runs import plan_with, saved
from tests.plans import BH_1995
from tests.processes import hushnet


def test_it_exits_0_whatever_the_verdict_and_one_record_gives_one_page(tmp_path):
    saved(tmp_path, plan_with([BH_1995], faults=["crash=2@1"]))
    pages = []
    for _ in range(2):
        done = hushnet("report", tmp_path)
        assert (done.returncode, done.stdout) == (0, f"Wrote {tmp_path}/report.html (verdict: degraded)\n")
        pages.append((tmp_path / "report.html").read_bytes())
    assert pages[0] == pages[1]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["events.jsonl", "report.html"]


def test_a_folder_without_a_record_is_refused_and_keeps_its_page(tmp_path):
    (tmp_path / "report.html").write_text("earlier")
    done = hushnet("report", tmp_path)
    assert done.returncode == 2
    assert "it has no events.jsonl" in done.stderr
    assert (tmp_path / "report.html").read_text() == "earlier"


def test_a_page_that_cannot_be_written_is_one_line(tmp_path):
    (saved(tmp_path, plan_with([BH_1995])) / "report.html").mkdir()
    done = hushnet("report", tmp_path)
    assert done.returncode == 5
    assert done.stderr == f"hushnet: {tmp_path}: cannot write the report there: Is a directory\n"
