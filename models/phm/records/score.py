"""The `[score]` table of a model file: how readings become a condition level."""

from collections.abc import Iterable
from itertools import pairwise

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from smdp.errors import InputError


def _names(values: Iterable[str]) -> tuple[str, ...]:
    return tuple(values)


def _numbers(values: Iterable[float]) -> tuple[float, ...]:
    return tuple(float(value) for value in values)


@attrs.frozen(kw_only=True)
class RiskScore:
    """Readings combined into one number, Σ coefficient × (reading − reference), and cut into levels.

    Attributes:
        covariates: The names of the readings.
        coefficients: What one more unit of each reading adds to the logarithm of the hazard.
        reference: The readings whose score is 0.
        cuts: The scores at which levels 1, 2, ... begin, rising. Level 0 lies below the first.
    """

    covariates: tuple[str, ...] = attrs.field(converter=_names)
    coefficients: tuple[float, ...] = attrs.field(converter=_numbers)
    reference: tuple[float, ...] = attrs.field(converter=_numbers)
    cuts: tuple[float, ...] = attrs.field(converter=_numbers, default=())

    def __attrs_post_init__(self) -> None:
        if not self.covariates or len(set(self.covariates)) < len(self.covariates):
            raise InputError("The score's covariates must name one or more readings, each once.")
        if not len(self.covariates) == len(self.coefficients) == len(self.reference):
            raise InputError(
                "The score's coefficients and reference must hold one number for each covariate."
            )
        if not np.isfinite([*self.coefficients, *self.reference, *self.cuts]).all():
            raise InputError("The score's coefficients, reference and cuts must be finite numbers.")
        if any(low >= high for low, high in pairwise(self.cuts)):
            raise InputError(f"The score's cuts must rise, but they are {list(self.cuts)}.")

    @property
    def n_levels(self) -> int:
        """The number of condition levels."""
        return len(self.cuts) + 1

    def __call__(self, readings: ArrayLike) -> NDArray[np.float64]:
        """The scores of `readings`, whose last axis follows `covariates`."""
        values = np.asarray(readings, dtype=np.float64)
        if values.shape[-1:] != (len(self.covariates),):
            raise InputError(f"Give one reading for each of {list(self.covariates)}, along the last axis.")
        # Not a matrix product, whose rounding may give equal readings different scores.
        return np.asarray(((values - self.reference) * self.coefficients).sum(axis=-1))

    def level(self, readings: ArrayLike) -> NDArray[np.intp]:
        """The condition levels of `readings`, whose last axis follows `covariates`."""
        scores = self(readings)
        if np.isnan(scores).any():
            raise InputError("A reading is missing, so the condition level is unknown.")
        return np.asarray(np.searchsorted(self.cuts, scores, side="right"))
