import csv
import io
from decimal import Decimal

import pytest

from overlook_pg import Result
from overlook_pg.client.csv_text import csv_cell


def result(columns, rows, notices=()):
    return Result(tuple(columns), rows, "SELECT 1", notices)


@pytest.mark.parametrize(
    "text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\tx", "\rx", " =1", "-1\n=2", "\uff1d1"]
)
def test_formulas_become_text(text):
    assert csv_cell(text) == f"'{text}"


@pytest.mark.parametrize(
    ("value", "text"),
    [(-5, "-5"), ("-30", "-30"), (-1e-20, "-1e-20"), (Decimal("1E+3"), "1000"), (None, ""), ("a=b", "a=b")],
)
def test_numbers_and_ordinary_text_are_left_alone(value, text):
    assert csv_cell(value) == text


def test_csv_reads_back():
    text = result(["=name", "n"], [('a,"b"\nc', 1), ("x\r=y", -2)]).to_csv()
    assert list(csv.reader(io.StringIO(text, newline=""))) == [
        ["'=name", "n"],
        ['a,"b"\nc', "1"],
        ["x\r=y", "-2"],
    ]


def test_copy_reads_the_same_values_back_from_csv(bare_db):
    values = [None, "", " ", "\\.", '"', "a,b", "a\nb", "\v", "NULL"]
    bare_db.admin.execute("CREATE TABLE back (place serial, word text)")
    with bare_db.admin.cursor().copy("COPY back (word) FROM STDIN (FORMAT csv, HEADER)") as copy:
        copy.write(result(["word"], [(each,) for each in values]).to_csv())
    assert [word for (word,) in bare_db.admin.execute("SELECT word FROM back ORDER BY place")] == values
    assert result(["a", "b"], [("", None)]).to_csv() == 'a,b\n"",\n'


@pytest.mark.parametrize(
    ("keys", "dtype"),
    [
        ([2**53, 2**53 + 1, None], "Int64"),
        ([None, -(2**63) + 1], "Int64"),
        ([2**53, 2**53 + 1], "int64"),
        ([Decimal(10**30 + 1), None], "object"),
        ([Decimal("0.1"), Decimal("0.1000000000000000000001")], "object"),
    ],
)
def test_pandas_keeps_keys_that_floats_would_spoil(keys, dtype):
    column = result(["key", "key"], [(0.5, each) for each in keys]).to_pandas()["key_2"]
    assert column.dtype == dtype
    assert column.isna().tolist() == [each is None for each in keys]
    assert column.dropna().tolist() == [each for each in keys if each is not None]


def test_pandas_has_floats_where_they_do_no_harm():
    rows = [(1, Decimal(1) / 3), (None, Decimal("NaN")), (3, Decimal("Infinity")), (4, None)]
    assert result(["n", "mean"], rows).to_pandas().dtypes.tolist() == [float, float]


def test_repeated_names_lose_nothing():
    answer = result(["count", "count", "count_2"], [(1, Decimal("2.5"), 3)])
    assert answer.to_dicts() == [{"count": 1, "count_3": 2.5, "count_2": 3}]
    assert answer.to_pandas()["count_3"].dtype == float


def test_no_rows_still_have_columns():
    assert list(result(["a"], []).to_pandas().columns) == ["a"]
    assert repr(result(["a"], [], ("why",))) == "a\nNote: why"


def test_labels_stay_text_in_notebooks_and_terminals():
    answer = result(["<b>"], [("<script>\x1b[2J",)], ("<i>",))
    assert not any(tag in answer._repr_html_() for tag in ["<b>", "<script>", "<i>"])
    assert "<script>\\x1b[2J" in repr(answer)


def test_a_long_result_says_that_it_is_cut_short():
    assert repr(result(["n"], [(n,) for n in range(1000)])).endswith("59\n... 1,000 rows in all")


@pytest.mark.parametrize(
    ("columns", "row", "shown"),
    [
        ("value ci_low ci_high", (12.48306, 12.4519, 12.5141), "12.483 12.451 12.515"),
        ("x avg ci_low ci_high", (0.123456, Decimal("7.6543"), 5.4321, 9.8765), "0.123456 7.7 5.4 9.9"),
        ("round ci_low ci_high", (Decimal("7.7"), 7.61234, 7.71234), "7.7 7.612 7.713"),
        ("count ci_low ci_high", (111263, 110157, 112369), "111263 110157 112369"),
        ("n sum sum_ci_low sum_ci_high", (1309, 1309988, 1219121, 1400855), "1309 1310000 1219000 1401000"),
        ("a b ci_low ci_high", (1.2345, 1.3456, 0.5, 2.5), "1.2345 1.3456 0.5 2.5"),
        ("avg ci_low ci_high", (None, 0.125, float("inf")), "0.125 inf"),
    ],
)
def test_printing_drops_the_digits_that_the_interval_makes_meaningless(columns, row, shown):
    answer = result(columns.split(), [row])
    assert repr(answer).splitlines()[1].split() == shown.split()
    assert answer.to_csv().splitlines()[1] == ",".join("" if each is None else str(each) for each in row)
