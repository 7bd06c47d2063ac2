"""Legacy zone names. Debian 13 lacks them, so these tests bite on PostgreSQL 17 and 18."""

import zoneinfo
from datetime import datetime, timedelta

import pytest

from overlook_core.policy.clock import find_zone
from overlook_pg import Client
from tests.server.helpers import refused, rows

ZONES = {
    "US/Eastern": "America/New_York",
    "CET": "Europe/Brussels",
    "EST5EDT": "America/New_York",
    "Asia/Calcutta": "Asia/Kolkata",
    "GB": "Europe/London",
    "Zulu": "UTC",
}
DAYS = {"min": "2021-03-01", "max": "2021-04-30", "step": "1 day"}


@pytest.fixture(scope="module")
def db(module_db):
    module_db.curator.execute(
        """CREATE TABLE t AS SELECT at
           FROM generate_series(timestamptz '2021-03-02Z', '2021-04-28Z', '25 minutes') AS at"""
    )
    return module_db


@pytest.mark.parametrize(("legacy", "current"), ZONES.items())
def test_a_legacy_name_is_published_and_queried_as_its_zone(db, legacy, current):
    db.curator.execute(f'CREATE TABLE "{legacy}" AS TABLE t')
    db.publish(legacy, f'"{legacy}"', {"epsilon": 10**6, "columns": {"at": DAYS | {"timezone": legacy}}})
    query = f"""SELECT date_trunc('week', at), count(*) FROM "{legacy}"
                WHERE at >= '2021-03-10' AND extract(dow FROM at) <> 3 GROUP BY 1 ORDER BY 1"""
    db.curator.execute(f"SET TimeZone = '{current}'")
    expected = rows(db.curator, query)
    answer = Client(db.analyst).sql(query)
    assert [(week.isoformat(), count) for week, count, *_ in answer.rows] == [
        (week.isoformat(), count) for week, count in expected
    ]


@pytest.mark.parametrize("name", ["US/Nowhere", "../tzdata.zi", "tzdata.zi", "posix/"])
def test_any_other_name_is_still_refused(db, name):
    with refused("OV001", "timezone", hint="IANA"):
        db.publish("bad", "t", {"epsilon": 1, "columns": {"at": DAYS | {"timezone": name}}})


def test_a_name_without_a_file_follows_its_link(tmp_path):
    (tmp_path / "tzdata.zi").write_text("# version test\nL Asia/Tokyo Old/Edo\n")
    usual = zoneinfo.TZPATH
    zoneinfo.reset_tzpath([tmp_path])
    try:
        for name in ("Old/Edo", "posix/Old/Edo"):
            assert find_zone(name).utcoffset(datetime(2021, 1, 1)) == timedelta(hours=9)
    finally:
        zoneinfo.reset_tzpath(usual)
