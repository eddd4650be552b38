"""Seeded small models of every awkward kind, held in exact fractions."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from smdp import SMDP

KINDS = ("dense", "sparse", "multichain", "periodic", "ties", "tiny_gain", "stiff", "zero_time", "mixed")


class Action(NamedTuple):
    cost: Fraction
    time: Fraction
    successors: dict


def random_actions(seed):
    """For each state, its actions. The kind of model cycles with the seed."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    size = int(rng.integers(1, 7))
    traits = {kind} | ({k for k in KINDS if rng.random() < 0.4} if kind == "mixed" else set())
    period = int(rng.integers(2, 4))

    def successors(state):
        choices = np.arange(size)
        if "multichain" in traits and rng.random() < 0.85:
            choices = choices[choices // 2 == state // 2] if rng.random() < 0.6 else choices[state:]
        elif "periodic" in traits and size >= period:
            choices = choices[choices % period == (state + 1) % period]
        count = len(choices) if kind == "dense" else min(len(choices), int(rng.integers(1, 3)))
        targets = rng.choice(choices, count, replace=False).tolist()
        weights = [Fraction(int(weight)) for weight in rng.integers(1, 3 if "ties" in traits else 10, count)]
        if "tiny_gain" in traits:
            weights = [
                w / 10 ** int(rng.integers(3, 7)) if t > state else w
                for w, t in zip(weights, targets, strict=True)
            ]
        return {target: weight / sum(weights) for target, weight in zip(targets, weights, strict=True)}

    def action(state):
        cost = (
            Fraction(int(rng.integers(-1, 2)))
            if "ties" in traits
            else Fraction(int(rng.integers(-30, 70)), 10)
        )
        time = Fraction(1) if traits & {"ties", "periodic"} else Fraction(int(rng.integers(1, 30)), 10)
        if "stiff" in traits:
            time = Fraction(10) ** int(rng.integers(-6, 4))
            cost *= time if rng.random() < 0.5 else 1
        if "tiny_gain" in traits:
            cost = abs(cost) if state >= size - 2 else Fraction(0)
        if "zero_time" in traits and rng.random() < 0.35:
            time = Fraction(0)
        return Action(cost, time, successors(state))

    return [[action(state) for _ in range(rng.integers(1, 4))] for state in range(size)]


def as_model(actions, maximize=False):
    """The model in floats. With `maximize`, the costs are negated into rewards."""
    pairs = [(state, action) for state, offered in enumerate(actions) for action in offered]
    return SMDP.from_pairs(
        [state for state, _ in pairs],
        [[float(action.successors.get(target, 0)) for target in range(len(actions))] for _, action in pairs],
        [float(-action.cost if maximize else action.cost) for _, action in pairs],
        [float(action.time) for _, action in pairs],
        maximize=maximize,
    )


def disguised(actions, rng):
    """The model renumbered and in other units, each state's new number, and the factor on its gains."""
    number = rng.permutation(len(actions)).tolist()
    money, clock = (Fraction(10) ** int(power) for power in rng.integers(-9, 10, 2))
    result = [None] * len(actions)
    for state, offered in enumerate(actions):
        result[number[state]] = [
            Action(a.cost * money, a.time * clock, {number[t]: p for t, p in a.successors.items()})
            for a in reversed(offered)
        ]
    return result, number, money / clock
