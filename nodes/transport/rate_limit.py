"""Rate limits."""

from dataclasses import dataclass

BURST_FRAMES = 4096
# A larger frame costs as much as several.
BYTES_PER_FRAME = 512


@dataclass(slots=True)
class RateLimit:
    """A token bucket. One costly frame may overdraw it, and nothing more passes until that is paid off."""

    frames_per_s: float
    checked_at: float
    frames: float = BURST_FRAMES

    def spend(self, frames: float, now: float) -> bool:
        self.frames = min(BURST_FRAMES, self.frames + (now - self.checked_at) * self.frames_per_s)
        self.checked_at = now
        if self.frames <= 0:
            return False
        self.frames -= frames
        return True
