import os

from deploy.compose import agent


def test_a_worker_gets_its_job_without_memfd_create(monkeypatch, tmp_path):
    python = tmp_path / "python"
    python.write_text("#!/bin/sh\nexec cat\n")
    python.chmod(0o700)
    monkeypatch.setattr(agent.sys, "executable", str(python))
    monkeypatch.delattr(os, "memfd_create", raising=False)
    process, lines = agent.Process(b"the job\n"), []
    while process.exit_code is None:
        lines += process.read()
    process.end(gently=False)
    assert (lines, process.exit_code) == ([b"the job"], 0)


def test_a_container_keeps_its_secret_and_counts_its_starts(tmp_path):
    first, second, other = (agent.next_identity(tmp_path / name) for name in ("one", "one", "other"))
    assert first.secret == second.secret != other.secret
    assert (first.starts, second.starts, other.starts) == (1, 2, 1)
