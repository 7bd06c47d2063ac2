"""Arguments far past their limits are refused before they become JSON, at many times their size."""

import pytest

from tests.server.helpers import publish_digits, refused, rows

LIST = "array_fill(1, '{5000000}')"
LARGE = "jsonb_build_object('x', repeat('1', 11000000))"


@pytest.fixture(scope="module")
def db(module_db):
    publish_digits(module_db)
    module_db.curator.execute(f"CREATE TABLE stored AS SELECT {LARGE} AS compressed")
    return module_db


@pytest.mark.parametrize(
    "call",
    [
        f"private_histogram('t', 'x', {LIST})",
        "private_histogram('t', 'x', array_fill(NULL::int, '{5000000}'))",
        "private_histogram('t', 'x', repeat('1', 11000000), '2')",
        f"private_heatmap('t', 'x', 'y', x_edges => {LIST})",
        f"private_heatmap('t', 'x', 'y', y_edges => {LIST})",
        f"private_quantiles('t', 'x', {LIST})",
        *(
            f"private_{name}('t', 'x', filter => compressed)"
            for name in ["histogram", "null_count", "distinct_count", "mean", "sum"]
        ),
        "private_count('t', compressed)",
        "overlook.preview('t', '{}', 'x', filter => compressed)",
        "overlook.cells('t', array_fill('x'::text, '{200000}'))",
        "overlook.cell_margins('t', array_fill('x'::text, '{200000}'))",
        f"overlook.margin('t', '{{x}}', {LIST})",
        f"overlook.weighted_margin('t', '{{x}}', '{{1}}', {LIST})",
    ],
)
def test_refused_early(db, call):
    with refused("OV006", "far past the limit"):
        rows(db.curator, f"SELECT answer.* FROM stored, {call} AS answer")
