"""What a row of the records says happened."""

from enum import IntEnum

import numpy as np

from smdp.errors import InputError
from smdp.numerics.arrays import Ints
from smdp.tables import Table
from smdp.text import did_you_mean


class Event(IntEnum):
    """In the order in which events at one age take place."""

    INSPECTION = 0
    RUNNING = 1  # in service at this age, which need not be that of an inspection
    FAILURE = 2
    SUSPENSION = 3


_SYNONYMS = {
    Event.INSPECTION: ("inspection", "inspected", "inspect"),
    Event.RUNNING: ("running", "in service"),
    Event.FAILURE: ("failure", "failed", "fail", "f", "1", "true", "yes"),
    Event.SUSPENSION: ("suspension", "suspended", "s", "censored"),
}
_EVENTS = {word: event for event, words in _SYNONYMS.items() for word in words}
_NOT_FAILED = ("0", "false", "no")


def read_events(table: Table, not_failed: Event) -> Ints:
    """The `event` column, in which 0 stands for `not_failed`."""
    known = _EVENTS | dict.fromkeys(_NOT_FAILED, not_failed)
    words = table.words("event")
    events = {}
    for word in dict.fromkeys(words):
        whole, _, fraction = word.replace(",", ".").partition(".")
        key = word if fraction.strip("0") else whole  # 1.0 and 1,00 are 1
        if key not in known:
            hint = did_you_mean(word, [event.name.lower() for event in Event])
            raise InputError(
                f"{table.place(words.index(word))}: {word[:60]!r} is not an event. {hint} "
                "The numbers 1 (failed) and 0 (not failed) will also do."
            )
        events[word] = known[key]
    return np.array([events[word] for word in words])
