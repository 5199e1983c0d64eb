from contextlib import ExitStack, closing

import pytest

from tests.processes import HUSHNET, Started, free_address


@pytest.fixture
def start(tmp_path):
    """Starts `hushnet` commands, or another `program`, and kills what is left of them afterwards."""
    with ExitStack() as stack:

        def start(*arguments, program=HUSHNET, **options):
            return stack.enter_context(
                closing(Started([program, *arguments], **{"cwd": tmp_path, **options}))
            )

        yield start


@pytest.fixture
def address():
    return free_address()
