import errno
import os
from contextlib import closing

import pytest

from deploy.launch.forkclient import ForkClient
from tests.benchmarks import bare


def barred(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")


@pytest.mark.parametrize("call", [None, barred])
def test_a_child_gets_its_job_without_memfd_create(monkeypatch, call):
    monkeypatch.delattr(os, "memfd_create", raising=False)
    if call:
        monkeypatch.setattr(os, "memfd_create", call, raising=False)
    with closing(ForkClient(bare.__name__)) as forks:
        child = forks.spawn("a child", bare.nothing, None)
        while not (exits := forks.take_exits()):
            forks.read()
    assert exits == [(child, 0)]
