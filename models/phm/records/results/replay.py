"""The result of a replay."""

from collections.abc import Mapping
from typing import Any

import attrs

from smdp.solution import jsonable


@attrs.frozen(kw_only=True)
class Outcome:
    """How one policy fares on the records.

    Attributes:
        cost_rate: Its cost per unit time; None if over 5% of its cycles would outlast the records.
        failures: The units that fail under it.
        preventive: The units that it replaces first.
        undecided: The units whose record ends before either, or begins when they are already due.
        endings: By unit, `("failure" | "preventive" | "undecided", age)`.
    """

    cost_rate: float | None
    failures: int
    preventive: int
    undecided: int
    endings: Mapping[str, tuple[str, float]] = attrs.field(repr=False)


@attrs.frozen(kw_only=True)
class Replay:
    """What `replay` returns.

    Attributes:
        policy: The outcome of the model's optimal policy.
        age_replacement: That of replacing at `replacement_age`, whatever the readings.
        run_to_failure: That of never replacing a working unit.
        replacement_age: The age used for age replacement; infinite if none was found to pay.
        predicted_cost_rate: What the model itself expects its policy to cost.
        warnings: What was left out or assumed.
    """

    policy: Outcome
    age_replacement: Outcome
    run_to_failure: Outcome
    replacement_age: float
    predicted_cost_rate: float
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """What `smdp replay --json` prints."""
        return dict(jsonable(attrs.asdict(self)))
