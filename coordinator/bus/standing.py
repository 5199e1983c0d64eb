"""The standing count: high enough that a sensor which is silent under it need not listen."""

import math
from collections import deque

# It comes down after this many epochs, if their largest count would give less than this share of it.
_PATIENCE_EPOCHS, _LOWER_BELOW = 50, 0.7


def standing_for(count: int) -> int:
    """Three standard deviations of a Poisson count above it, and some to spare near 0."""
    return math.ceil(count + 3 * math.sqrt(count) + 6)


class StandingCount:
    """It is `count` from epoch `since` on, and `before` until then."""

    def __init__(self) -> None:
        self.before = self.count = standing_for(0)
        self.since = 0
        self._recent: deque[int] = deque(maxlen=_PATIENCE_EPOCHS)

    def at(self, epoch: int) -> int:
        return self.count if epoch >= self.since else self.before

    def raise_for(self, announcements: int, epoch: int) -> None:
        """`epoch` has passed its count. No later one ends up with less than it had."""
        self._change(max(standing_for(announcements), self.count, self.at(epoch)), epoch, self.at(epoch - 1))

    def lowers(self, announcements: int, unopened: int) -> bool:
        """Take a closed epoch's count. True if the standing count comes down, from epoch `unopened` on."""
        self._recent.append(announcements)
        enough = standing_for(max(self._recent))
        if len(self._recent) < _PATIENCE_EPOCHS or enough >= _LOWER_BELOW * self.count:
            return False
        self._change(enough, unopened, self.count)
        return True

    def _change(self, count: int, since: int, before: int) -> None:
        self.count, self.since, self.before = count, since, before
        self._recent.clear()
