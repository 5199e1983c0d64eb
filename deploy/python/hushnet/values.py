"""The types of what keywords take."""

import os
from collections.abc import Mapping, Sequence
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

FilePath: TypeAlias = str | os.PathLike[str]
Whole: TypeAlias = int | np.integer[Any]
Number: TypeAlias = float | Decimal | Fraction | np.floating[Any] | str
# A number is in seconds, and text has a unit, as in "50ms".
Duration: TypeAlias = float | timedelta | np.timedelta64 | str
# A DataFrame is an ArrayLike.
Table: TypeAlias = FilePath | ArrayLike | Sequence[Any] | Mapping[Any, Any]
