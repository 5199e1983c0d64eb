"""A scenario's [model] table: what sensors that cancel assume. docs/scenarios.md describes every key."""

import msgspec

from nodes.errors import InputError
from nodes.survey.model import ALPHA_RANGE, Sites

_SMALLEST, _LARGEST = 1e-15, 1e15


class SurveySpec(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """In a synthetic field, a key that is left out takes the world's own value."""

    theta: float | tuple[float, ...] | None = None
    # Infinity is the ideal model.
    alpha: float | None = None
    gain: float | None = None
    d0: float | None = None
    d_min: float | None = None
    sites: Sites | None = None
    fit_amplitude: bool = True
    fit_alpha: bool = True

    def check(self) -> None:
        """Raise InputError for a value that has no meaning."""
        for name in ("gain", "d0", "d_min"):
            value = getattr(self, name)
            if value is not None and not _SMALLEST <= value <= _LARGEST:
                raise InputError(f"model.{name} must be between {_SMALLEST:g} and {_LARGEST:g}, not {value}")
        low, high = ALPHA_RANGE
        if self.alpha is not None and not (low <= self.alpha <= high or self.alpha == float("inf")):
            raise InputError(
                f"model.alpha must be between {low:g} and {high:g}, or inf (ideal), not {self.alpha}"
            )
        if self.theta is not None:
            theta = self.theta if isinstance(self.theta, tuple) else (self.theta,)
            if not any(theta) or not all(abs(number) <= _LARGEST for number in theta):
                raise InputError("model.theta must be finite, and not all 0")
