import json
import os
import random
import stat
from decimal import Decimal

import pytest

from overlook_pg.curator.json_text import dump_json, load_json
from overlook_pg.curator.policy_file import FILE_BYTES, read_policy, write_policy
from overlook_pg.curator.typed_json import BadJson, parse_json
from overlook_pg.errors import InvalidPolicy, LimitExceeded, OverlookError

CLEAN = """{
  "epsilon": 0.1,
  "columns": {
    "città": {"values": ["Zürich", "a // b", "c, ]", "# d"]},
    "age": {"min": -5, "max": 99, "step": 1}
  }
}
"""
MEANING = json.loads(CLEAN, parse_float=Decimal)


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "p.json").write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_json(read_policy(tmp_path / "p.json"))

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_every_marked_encoding_is_read(read, encoding):
    assert read(CLEAN.encode(encoding)) == MEANING


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n", "\r\n"),
        ("\n", " // why\r"),
        ("\n", " # why\n"),
        ('"epsilon"', '/* "epsilon": 5,\n */ "epsilon"'),
        (CLEAN, f"```json\n{CLEAN}```"),
        ("  ", "\u00a0\t"),
        ("1}\n  }", "1,},\n  },"),
        ('"# d"]', '"# d",]'),
        ('"Zürich"', "\u201cZürich\u201d"),
        ('"age"', "\u201eage\u201c"),
        ("-5", "\u22125"),
        ("0.1", "1e-1"),
    ],
)
def test_what_has_one_meaning_is_read_like_the_clean_file(read, old, new):
    assert old in CLEAN
    assert read(CLEAN.replace(old, new)) == MEANING


def test_curly_quotes_inside_text_stay(read):
    assert read('{"a": "the \u201cbest\u201d"}') == {"a": "the \u201cbest\u201d"}


def test_decimals_stay_exact(read):
    digits = "0.1000000000000000000000000000000000001"
    assert read(CLEAN.replace("0.1", digits))["epsilon"] == Decimal(digits)


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ('"age"', '"città"', 5, '"città" is given twice'),
        ("99", "NaN", 5, "NaN is not a finite number"),
        ("-5", "-Infinity", 5, "-Infinity is not a finite number"),
        ("0.1", "0,1", 2, "decimal point"),
        ("0.1", ".1", 2, "decimal point"),
        ("99", "1_000", 5, "decimal point"),
        ("99", "1e99999999", 5, "too long"),
        ("99", "9" * 5000, 5, "too long"),
        ("99", "True", 5, "lower case"),
        ('"age"', "'age'", 5, "double quotes"),
        ('"age"', "age", 5, "double quotes"),
        ("0.1,", "0.1", 3, "expected a comma"),
        ('"age":', '"age"', 5, "expected a colon"),
        ('"# d"', '"# d', 4, "not closed"),
        ("Zürich", "C:\\path", 4, "backslash"),
        ("Zürich", "\\u0000", 4, "NUL"),
        ("Zürich", "\\ud800", 4, "surrogate"),
        ("  }\n}", "  }", 6, "ends too early"),
        ("  }\n}", "  }\n}\n{}", 8, "after the end"),
        ("99", "[" * 100_000, 5, "levels deep"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_anything_else_is_refused_with_its_line_and_cause(read, old, new, line, cause):
    with pytest.raises(InvalidPolicy, match=f"p.json, line {line}:") as refusal:
        read(CLEAN.replace(old, new))
    assert cause in str(refusal.value)


def test_a_legacy_code_page_is_not_guessed(read):
    with pytest.raises(InvalidPolicy, match=r"(?s)line 4: the byte 0xE0.*code page.*UTF-8"):
        read(CLEAN.encode("cp1252"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "empty"), (b"// nothing", "empty"), (b"[1]", "JSON object"), (b"{\\rtf1 x}", "plain text")],
)
def test_a_file_of_another_kind_is_named_as_such(read, content, cause):
    with pytest.raises(InvalidPolicy, match=cause):
        read(content)


def test_an_oversized_or_endless_file_is_refused(read):
    with pytest.raises(LimitExceeded):
        read(b" " * FILE_BYTES + b"{}")
    with pytest.raises(LimitExceeded):
        read_policy("/dev/zero")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(OverlookError, match=r"cannot read .*absent\.json"):
        read_policy(tmp_path / "absent.json")


def random_json(rng, depth=0):
    def text():
        return "".join(rng.choices('a\\"/*#,:[]{} \n\u201c\u00e9\U0001f600', k=rng.randrange(8)))

    match rng.randrange(6 if depth < 4 else 4):
        case 0:
            return rng.choice([None, True, False, rng.randrange(-(10**20), 10**20)])
        case 1:
            return Decimal(rng.randrange(-999, 999)).scaleb(rng.randrange(-30, 30))
        case 2 | 3:
            return text()
        case 4:
            return [random_json(rng, depth + 1) for _ in range(rng.randrange(12))]
    return {text(): random_json(rng, depth + 1) for _ in range(rng.randrange(5))}


def test_reading_and_writing_agree_with_the_standard_library():
    rng = random.Random(1)
    for _ in range(300):
        text = dump_json(value := random_json(rng))
        assert parse_json(text) == load_json(text) == value


def test_damaged_json_is_refused_or_read_as_the_standard_library_reads_it():
    rng = random.Random(2)
    for _ in range(2000):
        place = rng.randrange(len(CLEAN))
        text = CLEAN[:place] + rng.choice(["", *'{}[]",:\\/-.e0\n']) + CLEAN[place + rng.randrange(3) :]
        try:
            expected = load_json(text)
        except ValueError:
            try:
                parse_json(text)
            except BadJson:
                continue
        else:
            assert parse_json(text) == expected


def test_writing_keeps_the_link_and_the_mode(tmp_path):
    target, link = tmp_path / "real.json", tmp_path / "link.json"
    target.write_text("{}")
    target.chmod(0o600)
    link.symlink_to(target)
    write_policy(link, CLEAN)
    assert link.is_symlink()
    assert target.read_text(encoding="utf-8") == CLEAN
    assert stat.S_IMODE(target.stat().st_mode) == 0o600


def test_a_failed_write_leaves_the_old_policy_and_no_litter(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "p.json").write_text("{}")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OverlookError, match="No space left"):
        write_policy(tmp_path / "p.json", CLEAN)
    assert {each.name: each.read_text() for each in tmp_path.iterdir()} == {"p.json": "{}"}
