import json
from decimal import Decimal

import pytest

from overlook_pg.web import curating
from tests.web.driver import ask

TRUE, NOISY = '[data-side="exact"] .chart', '[data-side="noisy"] .chart'
POLICY = """{
  "epsilon": 0.6,
  "columns": {
    "age": {"min": 0, "max": 79, "step": 10, "branching": 4},
    "2024": {"min": 0.10, "max": 0.9000000000000000000001, "step": 0.1},
    "city": {"values": ["Oslo", "<b>Lima</b>"]}
  },
  "synopses": [
    {"columns": ["age"], "epsilon": 0.1},
    {"columns": ["2024"], "epsilon": 0.2},
    {"columns": ["city"], "epsilon": 0.3}
  ]
}"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "policy.json"


@pytest.fixture
def visits(db):
    db.curator.execute(
        """CREATE TABLE "Clinic visits" AS
           SELECT n / 20 AS person, n % 100 AS age, n % 10 / 10.0 AS "2024",
                  (ARRAY['Oslo', '<b>Lima</b>', 'Pune'])[n % 3 + 1] AS city
           FROM generate_series(0, 5999) AS n"""
    )
    return db


@pytest.fixture
def address(visits, path):
    path.write_text(POLICY)
    with curating(visits.dsn("curator"), "Clinic visits", path) as address:
        yield address


@pytest.fixture
def page(driver, address):
    return driver.open(address)


def gauge(driver, name):
    return driver.text(f'[data-gauge="{name}"]')


def counts(driver, chart=TRUE):
    return [bar["count"] for bar in driver.drawn(chart)]


def margin(driver):
    bar = driver.drawn(NOISY)[0]
    return bar["ci_high"] - bar["count"]


def saved(driver, path):
    driver.press("Save")
    driver.page.get_by_text("Saved to").wait_for()
    driver.page.evaluate("document.getElementById('toast').replaceChildren()")
    return json.loads(path.read_text(), parse_float=Decimal)


def open_column(driver, name):
    driver.page.locator(f'details[data-column="{name}"] summary').click()
    driver.settle()


def test_editing_cells_redraws_true_and_noisy_counts(page, visits):
    truth = 'SELECT age / %s AS cell, count(*) FROM "Clinic visits" WHERE age < %s GROUP BY 1 ORDER BY 1'
    assert counts(page) == [row["count"] for row in ask(visits.curator, truth, 10, 80)]
    assert counts(page, NOISY) != counts(page)
    assert "2,000" in gauge(page, "Rows outside the cells")
    assert "Not set" in gauge(page, "Budget left")
    open_column(page, "age")
    page.type("Maximum of age", "99")
    page.type("Step of age", "25")
    assert counts(page) == [row["count"] for row in ask(visits.curator, truth, 25, 100)]
    open_column(page, "city")
    page.type("Categories of city", "Oslo\n<b>Lima</b>\nPune\nRome")
    bars = {bar["place"]: bar["count"] for bar in page.drawn(TRUE)}
    assert bars == {"Oslo": 2000, "<b>Lima</b>": 2000, "Pune": 2000, "Rome": 0}
    assert "600 10% in 2024" in gauge(page, "Rows outside the cells")
    assert ask(visits.curator, "TABLE overlook.ledger") == []


def test_moving_epsilon_redraws_without_another_scan(page, visits):
    before, wide = counts(page), margin(page)
    assert "pixels" in gauge(page, "Error on screen")
    visits.curator.execute('DELETE FROM "Clinic visits" WHERE age < 10')
    page.page.get_by_role("slider", name="Move ε").press("End")
    assert "Total ε 10" in gauge(page.settle(), "Total ε")
    assert margin(page) < wide / 5
    assert counts(page) == before
    assert "of 6,000 rows" in page.text(".losses")
    page.type("Total ε", "600")
    assert "Under a pixel" in gauge(page, "Error on screen")
    page.press("Read the table again")
    page.page.get_by_text("of 5,400 rows").wait_for()
    assert counts(page) == [0, *before[1:]]


def test_decimals_and_unknown_fields_survive_editing(page, path):
    page.type("Total ε", "0.7")
    policy = saved(page, path)
    assert sum(entry["epsilon"] for entry in policy["synopses"]) == policy["epsilon"] == Decimal("0.7")
    assert '"min": 0.10, "max": 0.9000000000000000000001, "step": 0.1' in path.read_text()
    page.type("Total ε", "0.6")
    policy = saved(page, path)
    assert policy == json.loads(POLICY, parse_float=Decimal)
    assert list(policy["columns"]) == ["age", "2024", "city"]
    assert page.text(".file").endswith("· Saved")


def test_pairs_and_the_privacy_unit(page, visits, path):
    page.choose("First column", "city")
    page.choose("Second column", "age")
    page.press("Add the synopsis")
    truth = """SELECT count(*) FROM "Clinic visits" WHERE age < 80 AND city <> 'Pune'
               GROUP BY age / 10, city ORDER BY age / 10, city <> 'Oslo'"""
    assert counts(page) == [row["count"] for row in ask(visits.curator, truth)]
    assert "pairs 25%" in gauge(page, "Total ε")
    per_row = margin(page)
    page.choose("Protect", "Each person")
    page.type("Most rows kept", "5")
    assert margin(page) > 4 * per_row
    assert "4,500 over the cap" in page.text(".losses")
    policy = saved(page, path)
    assert policy["privacy_unit"] == {"column": "person", "max_rows": 5}
    assert (policy["epsilon"], policy["synopses"][-1]) == (Decimal("0.6"), {"columns": ["city", "age"]})


def test_json_and_forms_follow_each_other_and_mistakes_lose_nothing(page):
    publish = page.page.get_by_role("button", name="Publish…")
    page.press("JSON")
    broken = POLICY.replace('"step": 10', '"step" 20')
    page.type("Policy as JSON", broken)
    assert "line 4" in page.text(".remarks")
    assert publish.is_disabled()
    page.press("Forms")
    page.press("Edit as JSON")
    assert page.page.get_by_label("Policy as JSON").input_value() == broken
    page.type("Policy as JSON", POLICY.replace('"step": 10', '"step": 20'))
    assert counts(page) == [1200] * 4
    page.press("Forms")
    open_column(page, "age")
    assert page.page.get_by_label("Step of age").input_value() == "20"
    page.type("Minimum of age", "500")
    assert "columns.age" in page.text(".remarks")
    assert publish.is_disabled()
    page.type("Minimum of age", "0")
    assert publish.is_enabled()


def test_saving_does_not_overwrite_anothers_edit_unasked(page, path):
    path.write_text(theirs := POLICY.replace("Oslo", "Bergen"))
    page.press("Save")
    page.page.get_by_text("The file has changed").wait_for()
    assert path.read_text() == theirs
    page.press("Overwrite it")
    page.page.get_by_text("Saved to").wait_for()
    assert "Oslo" in path.read_text()


def test_publishing_needs_a_confirmation_and_spends_the_budget(page, visits):
    page.press("Publish…")
    assert "This cannot be undone" in page.text("dialog")
    assert page.page.get_by_role("button", name="Publish for good").is_disabled()
    assert page.page.get_by_label("Release name").input_value() == "Clinic visits"
    page.page.get_by_label("Release name").fill("Clinic's visits")
    page.page.get_by_label("I understand").check()
    assert ask(visits.curator, "TABLE overlook.releases") == []
    page.press("Publish for good")
    page.page.get_by_text("Published Clinic's visits").wait_for()
    assert ask(visits.analyst, page.text("dialog pre"))[0]["count"] == pytest.approx(6000, abs=500)
    assert ask(visits.analyst, "SELECT policy = %s::jsonb AS same FROM overlook.releases", POLICY) == [
        {"same": True}
    ]
    page.press("Done")
    assert "0 Too little: 0.6 of 0.6 is spent" in gauge(page, "Budget left")
    page.press("Publish…")
    assert page.text("dialog pre") == """overlook budget 'public."Clinic visits"' --limit 1.2"""
    assert page.page.get_by_role("button", name="Publish for good").is_disabled()


def test_the_keyboard_alone_edits_and_publishes_under_a_free_name(driver, address, visits):
    visits.publish("Clinic visits", '"Clinic visits"', json.loads(POLICY))
    visits.curator.execute("""SELECT overlook.set_budget('"Clinic visits"', 5)""")
    keyboard = driver.open(address).page.keyboard
    driver.tab_to('[data-key="epsilon slider"]')
    keyboard.press("ArrowRight")
    driver.tab_to('details[data-column="age"] summary')
    keyboard.press("Enter")
    driver.tab_to('[data-key="Step of age"]')
    keyboard.type("40")
    assert counts(driver) == [2400, 2400]
    driver.tab_to('[data-key="Publish…"]', "Shift+Tab")
    keyboard.press("Enter")
    driver.tab_to("dialog [type=checkbox]")
    keyboard.press("Space")
    driver.tab_to("dialog .primary")
    keyboard.press("Enter")
    driver.page.get_by_text("Published Clinic visits_2").wait_for()
    assert ask(visits.analyst, "SELECT epsilon FROM overlook.releases WHERE release = 'Clinic visits_2'") == [
        {"epsilon": Decimal("0.75")}
    ]


def test_from_a_draft_to_a_file_on_a_phone(new_driver, visits, path):
    with curating(visits.dsn("curator"), '"Clinic visits"', path) as address:
        driver = new_driver(375, 720).open(address)
        assert not driver.overflows()
        driver.press("Write a policy by hand instead")
        assert "still a draft" in driver.text(".remarks")
        assert "No preview yet" in driver.text(".preview")
        open_column(driver, "age")
        driver.type("Maximum of age", "120")
        driver.press("Suggest from the rows")
        driver.page.get_by_text("that choice is not private").wait_for()
        assert sum(counts(driver)) == 6000
        assert not driver.overflows()
        assert not path.exists()
        columns = saved(driver, path)["columns"]
        assert set(columns["city"]["values"]) == {"Oslo", "<b>Lima</b>", "Pune"}
        assert (columns["age"]["min"], columns["age"]["max"]) == (0, 120)


def switch(driver, group, option):
    driver.page.get_by_role("group", name=group, exact=True).get_by_role("button", name=option).click()
    driver.settle()


def test_delta_together_measures_and_clamping(page, visits, path):
    page.page.get_by_label("Allow a tiny δ").check()
    assert "δ 10⁻⁸" in gauge(page.settle(), "Total ε")
    page.type("δ", "1e-6")
    switch(page, "Together", "3")
    page.choose("Add a measure", "age")
    switch(page, "Range of age", "Range")
    page.type("Minimum of the measure age", "0")
    page.type("Maximum of the measure age", "49")
    assert "age None 3,000 50% 49.5 36.75 \N{MINUS SIGN}13" in page.text(".losses")
    assert "The policy makes 15 synopses" in page.text(".margins")
    page.type("Total ε", "6")
    page.choose("Preview", "city")
    truth = """SELECT avg(least(age, 49))::float8 FROM "Clinic visits" WHERE city <> 'Pune'
               GROUP BY city ORDER BY city <> 'Oslo'"""
    means = [row["avg"] for row in ask(visits.curator, truth)]
    assert [bar["mean"] for bar in page.drawn(TRUE)] == pytest.approx(means)
    noisy = page.drawn(NOISY)
    assert [bar["mean"] for bar in noisy] != means
    assert all(0 < bar["ci_high"] - bar["ci_low"] < 5 for bar in noisy)
    page.choose("Second column of the preview", "2024")
    assert len(page.drawn(TRUE)) == len(page.drawn(NOISY)) == 18

    open_column(page, "city")
    page.page.get_by_label("Count unlisted values").check()
    assert counts(page) == [2000] * 3
    open_column(page, "age")
    page.page.locator('details[data-column="age"]').get_by_label("Count outside values").check()
    assert counts(page)[-1] == 1800
    assert "600 10% in 2024" in gauge(page, "Rows outside the cells")
    assert "1,200 20%, in the end cells" in page.text(".losses")
    policy = saved(page, path)
    assert (policy["delta"], policy["together"]) == (Decimal("1e-6"), 3)
    assert policy["measures"] == {"age": {"min": 0, "max": 49}}
    assert policy["columns"]["age"]["clamp"] is policy["columns"]["city"]["other"] is True


@pytest.fixture
def first_opening(driver, db, path):
    db.curator.execute(
        """CREATE TABLE orders AS
           SELECT n % 6000 AS customer_id, md5(n::text) AS note, n % 50 AS amount,
                  date '2024-01-01' + n % 60 AS day,
                  CASE WHEN n = 7 THEN 'Atlantis' ELSE (ARRAY['Oslo', 'Lima'])[n % 2 + 1] END AS city
           FROM generate_series(1, 12000) AS n"""
    )
    with curating(db.dsn("curator"), "orders", path) as address:
        yield driver.open(address)


def test_it_opens_on_what_one_command_would_publish(first_opening, db):
    page = first_opening
    assert "customer_id may name a person" in page.text(".remarks").lower()
    assert "note is left out" in page.text(".editor")
    page.choose("Preview", "city")
    assert {bar["place"]: bar["count"] for bar in page.drawn(TRUE)} == {
        "Lima": 5999,
        "Oslo": 6000,
        "other": 1,
    }
    page.type("Total ε", "3")
    page.choose("Protect", "Each customer_id")
    page.choose("Grows by", "day")
    assert "may name a person" not in page.text(".remarks")
    assert ask(db.curator, "TABLE overlook.ledger") == []
    page.press("Publish…")
    assert "ε 3 and δ 10⁻⁸ Protects each customer_id in each period" in page.text("dialog")
    page.page.get_by_label("I understand").check()
    page.press("Publish for good")
    page.page.get_by_text("Published orders").wait_for()
    # Only a release that paid for its own discovery has this column filled.
    [release] = ask(db.analyst, "SELECT discovery, unit, policy FROM overlook.releases")
    assert release["discovery"]["epsilon"] > 0
    assert release["unit"] == "one customer_id in one period of day"
    assert sorted(release["policy"]["columns"]["city"]["values"]) == ["Lima", "Oslo"]


def test_choosing_columns_copies_nothing_from_a_preview_unless_it_says_so(first_opening, path):
    page = first_opening
    switch(page, "Columns", "Chosen")
    columns = saved(page, path)["columns"]
    assert (set(columns.values()), "city" in columns) == ({"auto"}, True)
    assert "copied" not in page.text(".remarks")
    open_column(page, "city")
    switch(page, "Cells of city", "Categories")
    assert sorted(saved(page, path)["columns"]["city"]["values"]) == ["Lima", "Oslo"]
    page.press("Publish…")
    assert all("ε does not cover that choice" in page.text(each) for each in (".remarks", "dialog"))


def test_publishing_under_a_taken_name_says_that_it_replaces(driver, address, visits):
    visits.publish("old", '"Clinic visits"', json.loads(POLICY))
    visits.curator.execute("""SELECT overlook.set_budget('"Clinic visits"', 5)""")
    driver.open(address).type("Total ε", "2")
    driver.press("Publish…")
    driver.page.get_by_label("Release name").fill("old")
    assert "takes the place of the release old" in driver.text("dialog")
    driver.page.get_by_label("I understand").check()
    driver.press("Replace for good")
    driver.page.get_by_text("Published old").wait_for()
    assert ask(visits.analyst, "SELECT release, epsilon FROM overlook.releases") == [
        {"release": "old", "epsilon": 2}
    ]
