"""The client's calls for curators."""

import json
from datetime import date
from decimal import Decimal

import pytest

from overlook_pg import (
    BudgetExceeded,
    Client,
    InvalidArgument,
    InvalidPolicy,
    NotAllowed,
    ReleaseExists,
    UnknownRelease,
)
from tests.server.growing import POLICY, VISITS


@pytest.fixture
def clients(db):
    db.curator.execute(f'CREATE TABLE t AS {VISITS}; CREATE TABLE "Other" AS TABLE t')
    return Client(db.curator), Client(db.analyst)


def test_publishing_refreshing_and_replacing(clients):
    curator, analyst = clients
    assert curator.publish("t", "t", POLICY, through=date(2024, 1, 15)).rows == [("t",)]
    assert analyst.count("t").value == 1400
    [done] = curator.refresh("t", through="2024-01-22", check_all=True).to_dicts()
    assert (done["closed"], done["late_rows"], done["outside"]) == (1, 0, {})
    [release] = analyst.releases().to_dicts()
    assert release["closed_through"] == done["closed_through"] == "2024-01-22 00:00:00-05"
    assert release["closed_through"] in analyst.count("t").notices[0]
    with pytest.raises(ReleaseExists):
        curator.publish("t", "t", POLICY)
    with pytest.raises(BudgetExceeded):
        curator.publish("t", "t", POLICY, replace=True)
    assert analyst.count("t").value == 2100
    curator.set_budget("t", 2 * POLICY["epsilon"])
    assert "little privacy" in curator.publish("t", "t", json.dumps(POLICY), replace=True).notices[0]
    assert analyst.count("t").value == 10_000
    with pytest.raises(NotAllowed):
        analyst.refresh("t")


def test_pools_readers_and_retraction(clients):
    curator, analyst = clients
    policy = {"epsilon": Decimal("0.1"), "delta": 1e-9, "columns": {"x": {"values": range(3)}}}
    for source in ("t", '"Other"'):
        assert curator.set_budget(source, 0.15, pool="people").rows == [(Decimal("0.15"),)]
    curator.publish("t", "t", policy, readers=[])
    with pytest.raises(BudgetExceeded, match="people"):
        curator.publish("other", '"Other"', policy)
    for readers, seen in [(["analyst"], 1), ([], 0), (None, 1)]:
        curator.set_readers("t", readers)
        assert len(analyst.releases()) == seen
    curator.retract("t")
    with pytest.raises(UnknownRelease):
        analyst.count("t")


def test_a_doubtful_argument_spends_nothing(clients):
    curator, _ = clients
    for wrong in [{"replace": "no"}, {"readers": "analyst"}, {"readers": ""}, {"through": object()}]:
        with pytest.raises(InvalidArgument):
            curator.publish("t", "t", POLICY, **wrong)
    for policy in ['{"epsilon": 1, "epsilon": 9, "columns": {"x": {"values": [1]}}}', "policy.json", None]:
        with pytest.raises(InvalidPolicy):
            curator.publish("t", "t", policy)
    for epsilon in ("1", float("nan"), True):
        with pytest.raises(InvalidArgument):
            curator.set_budget("t", epsilon)
    assert not curator.releases()
