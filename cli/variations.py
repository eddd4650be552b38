"""The `--vary KEY=VALUES` option of `smdp sweep`."""

import copy
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from typing import Any

from smdp import InputError, models
from smdp.models import Plugin
from smdp.models.settings.validators import UnknownKeyError
from smdp.solvers.studies.sweeps.running import require_few_points

_FORMS = "Write KEY=1,2,3 or KEY=FIRST:LAST:COUNT, such as baseline.shape=1.5:4:11."


def read_grid(options: list[str]) -> dict[str, list[Any]]:
    """The values of each key. The grid's size is checked before any range is expanded."""
    texts: dict[str, str] = {}
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        if not key or not text:
            raise InputError(f"Cannot read --vary {option}. {_FORMS}")
        if key in texts:
            raise InputError(f"--vary names {key} twice. Put all its values in one.")
        texts[key] = text
    ranges = {key: _range(key, text) for key, text in texts.items() if re.fullmatch(r"[^\"']*:.*", text)}
    lists = {key: _list(key, text) for key, text in texts.items() if key not in ranges}
    require_few_points([*map(len, lists.values()), *(count for _, _, count in ranges.values())])
    return {key: lists[key] if key in lists else _spaced(*ranges[key]) for key in texts}


def _range(key: str, text: str) -> tuple[Decimal, Decimal, int]:
    with suppress(ValueError, InvalidOperation):
        first, last, count = text.split(":")
        ends = Decimal(first), Decimal(last)
        if all(abs(float(end)) < 1e300 for end in ends) and int(count) >= (1 if ends[0] == ends[1] else 2):
            return *ends, int(count)
    raise InputError(f"Cannot read the range {text} of {key}: its count must be 2 or more. {_FORMS}")


def _spaced(first: Decimal, last: Decimal, count: int) -> list[Any]:
    """Evenly spaced numbers. Decimal arithmetic gives 0.3 where binary would give 0.30000000000000004."""
    values = [first + (last - first) * step / max(count - 1, 1) for step in range(count)]
    whole = all(value == value.to_integral_value() and abs(value) < 2**53 for value in values)
    return [int(value) if whole else float(value) for value in values]


def _list(key: str, text: str) -> list[Any]:
    with suppress(ValueError, RecursionError):
        return list(tomllib.loads(f"values = [{text}]")["values"])
    words = [word.strip() for word in text.split(",")]
    if not all(words) or re.search(r"[\[\]{}\"']", text):
        raise InputError(f"Cannot read the values {text} of {key}. {_FORMS}")
    return list(map(_word, words))


def _word(word: str) -> Any:
    for read in (int, float):
        with suppress(ValueError):
            return read(word)
    return word


def varied_plugin(settings: Mapping[str, Any], /, **point: Any) -> Plugin:
    """The plugin of a model file with some keys set."""
    return models.from_settings(_with_keys(settings, point))


def check_keys(settings: Mapping[str, Any], grid: Mapping[str, list[Any]]) -> None:
    """Refuse an unknown key, or a fault in the file. A wrong value is left to fail at its own points."""
    first = {key: values[0] for key, values in grid.items()}
    _with_keys(settings, first)
    # A wrong value can hide an unknown key behind it, and a table's keys can depend on one of its values.
    trials = [
        first | {key: value} for key, values in grid.items() for value in values[:: len(values) // 8 + 1]
    ]
    errors = []
    for point in trials:
        try:
            varied_plugin(settings, **point)
        except InputError as error:
            errors.append(error)
        else:
            return
    if unknown := [one for one in errors if isinstance(one, UnknownKeyError)]:
        raise InputError(str(unknown[0]))
    try:
        models.from_settings(settings)
    except InputError as fault:
        if all(str(one) == str(fault) for one in errors):  # it lies in the file, and no value mends it
            raise


def _with_keys(settings: Mapping[str, Any], point: Mapping[str, Any]) -> dict[str, Any]:
    changed = copy.deepcopy(dict(settings))
    for key, value in point.items():
        *path, last = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
        holder: Any = changed
        for name in path:
            place = _place(holder, name, key)
            holder = holder.setdefault(place, {}) if isinstance(holder, dict) else holder[place]
        holder[_place(holder, last, key)] = value
    return changed


def _place(holder: object, name: str, key: str) -> str | int:
    if isinstance(holder, dict):
        return name
    if not isinstance(holder, list):
        raise InputError(
            f"--vary: cannot set {key}, as what stands before {name!r} is not a table or a list."
        )
    if not name.isdecimal() or int(name) >= len(holder):
        raise InputError(f"--vary: {key} is not in the file. That list has entries 0 to {len(holder) - 1}.")
    return int(name)
