"""Sixteen analysts at once for a minute, each answer checked against one given beforehand."""

import re
import subprocess
import tempfile
import time
from collections.abc import Iterator

from benchmarks.bed import Bed
from benchmarks.memory import private_megabytes
from benchmarks.tables import Table

CLIENTS, SECONDS, RANGES = 16, 60, 1000
_DIGEST = """
    CREATE FUNCTION digest(n int) RETURNS text LANGUAGE sql RETURN CASE
    WHEN n % 10 = 0 THEN (SELECT md5(array_agg(h)::text) FROM private_heatmap(
        'flights', 'dep_delay', 'distance', 20, 20, jsonb_build_object('dep_delay',
        jsonb_build_object('<', n + 9))) AS h)
    ELSE (SELECT md5(array_agg(h)::text)
    FROM private_histogram('flights', 'dep_delay', n % 53 - 60, n + 70, 50) AS h)
    END"""
# A differing answer divides by zero, which pgbench reports as an error.
_SCRIPT = f"""\\set n random(1, {RANGES})
SELECT 1 / (digest(:n) = (SELECT answer FROM expected WHERE n = :n))::int;
"""


def run(bed: Bed) -> Iterator[Table]:
    bed.db.curator.execute(f"""{_DIGEST};
        CREATE TABLE expected AS SELECT n, digest(n) AS answer FROM generate_series(1, {RANGES}) AS n;
        GRANT SELECT ON expected TO analyst""")

    def megabytes() -> float:
        found = bed.db.admin.execute(
            "SELECT pid FROM pg_stat_activity WHERE application_name = 'pgbench'"
        ).fetchall()
        return sum(private_megabytes(pid) for (pid,) in found) / CLIENTS

    with tempfile.NamedTemporaryFile("w") as script:
        print(_SCRIPT, file=script, flush=True)
        options = ["-n", "-c", str(CLIENTS), "-T", str(SECONDS), "-f", script.name, bed.db.dsn("analyst")]
        with subprocess.Popen(
            [bed.cluster.program("pgbench"), *options],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        ) as pgbench:
            time.sleep(SECONDS / 2)
            halfway = megabytes()
            time.sleep(SECONDS / 2 - 2)
            at_the_end = megabytes()
            report = pgbench.communicate()[0]
    answers = int(re.findall(r"actually processed: (\d+)", report)[0])
    header = ["answers", "a second", "errors or differing answers", "MB a backend, halfway", "at the end"]
    row = [answers, answers / SECONDS, report.count("aborted in"), halfway, at_the_end]
    yield Table(f"{CLIENTS} analysts for {SECONDS} s", header, [row])
