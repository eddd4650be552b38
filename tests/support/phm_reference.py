"""An independent solution of (9) and (9'), and random models to try it on. It uses only numpy and scipy."""

import numpy as np
from scipy import optimize, special

CUMULATIVE_HAZARDS = {
    "weibull": lambda x, a: x**a,
    "gamma": lambda x, a: np.where(
        x < a, -np.log1p(-special.gammainc(a, x)), -np.log(special.gammaincc(a, x))
    ),
    "lognormal": lambda x, a: -special.log_ndtr(-np.log(x) / a),
}
NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)


def reference_gain(settings, most_ages=3000):
    """The root in g of the least cost − g × time of a cycle. None if it needs more than `most_ages`."""
    baseline, condition, step = settings["baseline"], settings["condition"], settings["inspection_interval"]
    cumulative = CUMULATIVE_HAZARDS[baseline["distribution"]]
    psi = np.array(condition["multipliers"])
    matrices = np.array(condition["transitions"], ndmin=3)
    start = np.array(condition.get("initial", np.eye(len(psi))[0]))
    planned, failure = (np.full(len(psi), settings[key]) for key in ("preventive_cost", "failure_cost"))
    fee, pause, outage = (
        settings.get(key, 0) for key in ("inspection_cost", "preventive_time", "failure_time")
    )

    def total(age):
        with np.errstate(all="ignore"):
            return np.minimum(cumulative(np.divide(age, baseline["scale"]), baseline["shape"]), 1e200)

    def cells(age, left, right, multiplier):
        times = left[..., None] + (right - left)[..., None] * (1 + NODES) / 2
        return (
            np.exp(-multiplier[..., None] * (total(age + times) - total(age))) @ WEIGHTS * (right - left) / 2
        )

    rows, alive, totals = [], start, total(step * np.arange(most_ages + 1))
    survival = np.exp(-np.outer(np.diff(totals), psi))
    while alive.sum() * (1 + len(rows)) * failure.max() / planned.min() > 1e-14:
        if len(rows) == most_ages:
            return None
        rows.append(matrices[min(len(rows), len(matrices) - 1)])
        alive = alive * survival[len(rows) - 1] @ rows[-1]
    if baseline["distribution"] == "gamma" and totals[len(rows) - (psi.min() > 0.2)] > 300:
        return None  # scipy's survival function is about to underflow
    tables = []
    for k in range(len(rows)):
        hard = k < 3 or survival[k].min() < 0.3
        cuts = (
            np.r_[0, np.geomspace(1e-40, 1e-7, 80)[:-1], np.geomspace(1e-7, 1, 600)]
            if hard
            else np.linspace(0, 1, 3)
        )
        cuts = step * cuts
        pieces = cells(k * step, cuts[:-1], cuts[1:], psi[:, None])
        exposure = psi[:, None] * (total(k * step + cuts) - totals[k])
        nudge = 1e-7 * (k * step + cuts) + 1e-300
        hazard = (total(k * step + cuts + nudge) - total(k * step + cuts)) / nudge
        tables.append((cuts, exposure, np.c_[np.zeros(len(psi)), pieces.cumsum(axis=1)], hazard))

    def excess(gain):
        stop, crash = planned - gain * pause, failure - gain * outage
        value = stop
        for k in reversed(range(len(rows))):
            cuts, exposure, uptime, hazard = tables[k]
            spent = -np.expm1(-exposure) * crash[:, None] - gain * uptime
            value = np.minimum(stop, spent[:, -1] + survival[k] * (fee + rows[k] @ value))
            if settings["variant"] == 2:
                continue
            value = np.minimum(value, (spent + np.exp(-exposure) * stop[:, None]).min(axis=1))
            with np.errstate(all="ignore"):
                slope = ((crash - stop) * psi)[:, None] * hazard - gain
            for i, j in np.argwhere((slope[:, :-1] < 0) & (slope[:, 1:] > 0) & (exposure[:, :-1] < 40)):

                def stopping(share, i=i, j=j, k=k, cuts=cuts, uptime=uptime):
                    wait = cuts[j] + share * (cuts[j + 1] - cuts[j])
                    failed = -np.expm1(-psi[i] * (total(k * step + wait) - totals[k]))
                    worked = uptime[i, j] + cells(k * step, cuts[j], np.array(wait), psi[i])
                    return stop[i] + failed * (crash[i] - stop[i]) - gain * worked

                best = optimize.minimize_scalar(stopping, bounds=(0, 1), options={"xatol": 1e-7})
                value[i] = min(value[i], best.fun)
        return start @ value

    low = high = planned.min() / baseline["scale"]
    while excess(high) > 0:
        low, high = high, 8 * high
    while excess(low) < 0:
        low, high = low / 8, low
    return optimize.brentq(excess, low, high, xtol=1e-300, rtol=1e-13)


def random_settings(seed, *, orderly, wild=False):
    """The keys of a random model. `orderly` ones meet the assumptions; `wild` ones have extreme numbers."""
    random = np.random.default_rng(seed)

    def power(low, high):
        return float(10 ** random.uniform(low, high))

    size = int(random.integers(1, 5))
    family = str(random.choice(["weibull", "weibull", "gamma", *([] if orderly else ["lognormal"])]))
    shape = power(-0.8, 0.1) if family == "lognormal" else power(0 if orderly else -0.3, 1.5 if wild else 0.6)
    scale, money = power(-6, 6), power(-6, 6)
    psi = np.cumprod([power(-4, 3) if wild else 1.0, *(power(0, 4 if wild else 1) for _ in range(size - 1))])
    matrix = random.dirichlet(np.ones(size), size)
    if orderly or random.random() < 0.4:
        tails = np.maximum.accumulate(np.triu(matrix[:, ::-1].cumsum(axis=1)[:, ::-1] / 2, 1) + np.tri(size))
        matrix = 0.0 - np.diff(tails, append=0)
    settings = {
        "variant": int(random.integers(1, 3)),
        "inspection_interval": scale * (power(-3, 3) if wild else power(-1, 0.5)),
        "preventive_cost": money,
        "failure_cost": money * (1 + (power(-3, 5) if wild else power(-0.5, 1.5))),
        "baseline": {
            "distribution": family,
            "shape": 1.0 if random.random() < 0.1 else shape,
            "scale": scale,
        },
        "condition": {"multipliers": psi.tolist(), "transitions": matrix.tolist()},
    }
    options = {
        "failure_cost": money * random.choice([0.5, 1.0]),
        "preventive_cost": (money * random.uniform(0.5, 2, size)).tolist(),
        "inspection_cost": money * power(-3, 0),
        "preventive_time": scale * power(-3, -1),
        "failure_time": scale * power(-3, 0),
    }
    variations = {
        "multipliers": random.permutation(psi).tolist(),
        "transitions": [*random.dirichlet(np.ones(size), (2, size)).tolist(), matrix.tolist()],
    }
    if not orderly:
        for table, changes in (settings, options), (settings["condition"], variations):
            table |= {key: value for key, value in changes.items() if random.random() < 0.15}
    if random.random() < 0.2:
        settings["condition"]["initial"] = random.dirichlet(np.ones(size)).tolist()
    return settings
