import subprocess
import sys

import pytest

# Leaves a freed block on each of many pages, and counts the pages that 2,000 new objects then touch.
PAGES_TOUCHED = """
import sys
from deploy.launch import heap
kept, new = [bytes(200) for _ in range(40_000)], [None] * 2000
del kept[::20]
if sys.argv[1] == "settled":
    heap.settle()
for index in range(len(new)):
    new[index] = bytes(200)
print(len({id(block) // 4096 for block in new}))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux's heap is settled")
def test_new_objects_share_pages_once_the_heap_is_settled():
    loose, settled = (
        int(subprocess.check_output([sys.executable, "-c", PAGES_TOUCHED, how], timeout=60))
        for how in ("loose", "settled")
    )
    assert settled < 200 < 1000 < loose
