import pytest
from group_replacement import GroupReplacement

from smdp.models import check_plugin


def test_it_conforms():
    check_plugin(GroupReplacement)


def test_it_matches_the_renewal_formula():
    waits = [1 / (0.05 * (12 - failed)) for failed in range(12)]
    rate, limit = min(
        ((40 + sum(2 * failed * waits[failed] for failed in range(limit))) / sum(waits[:limit]), limit)
        for limit in range(1, 13)
    )
    report = GroupReplacement(units=12, failure_rate=0.05, downtime_cost=2, callout_cost=40).solve()
    assert (report.gain, report.details["call_at"]) == (pytest.approx(rate, rel=1e-8), limit)
