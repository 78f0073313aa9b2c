"""The page in a real browser, with a model that has categories."""

import pytest
from playwright.sync_api import expect
from scipy.special import expit

from tests.servers import Server, wait_until
from tests.service.browsing import choose_file, click, opened
from tests.service.category_model import MARGINS, MARKUP, SIDE, SIDES, write_category_model
from tests.support import as_text

HEADER = ["size", "margin", "__proto__", SIDE]
MINUS = "\N{MINUS SIGN}"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    write_category_model(path := tmp_path_factory.mktemp("categories") / "model.json")
    with Server(model=path) as server:
        yield server


@pytest.fixture
def page(browser, site):
    with opened(browser, site) as page:
        yield page


def drop_down(page, name):
    return page.get_by_role("combobox", name=name)


def note(page, name):
    return drop_down(page, name).locator("+ small")


def paste(page, header, row):
    page.fill("#paste", as_text([header, row], "\t"))
    page.keyboard.press("Enter")


def upload(page, *rows):
    choose_file(page, as_text([HEADER, *rows]))
    expect(page.locator("#results tbody tr")).to_have_count(len(rows))


def open_case(page, position):
    page.get_by_role("link", name="A file").click()
    click(page, f"Open {position}")


def expect_log_odds(page, log_odds):
    expect(page.locator("#probability")).to_have_text(f"{expit(log_odds):.1%}")


def test_each_category_has_a_drop_down_that_starts_empty_and_sends_its_word(page):
    expect(page.locator("#measurements tbody th")).to_have_text(HEADER[:3])
    expect(drop_down(page, "margin, used").locator("option")).to_have_text(["", *MARGINS])
    page.get_by_label("size").fill("0.5")
    click(page, "Calculate")
    expect(note(page, "margin")).to_have_text("Error: the value is missing")
    expect(note(page, "__proto__")).to_have_text("Error: the value is missing")
    drop_down(page, "margin").select_option(MARKUP)
    expect(note(page, "margin")).to_be_empty()
    drop_down(page, "__proto__").select_option("yes")
    page.get_by_text("Optional measurements (0 of 1 filled in)").click()
    for level in SIDES:
        drop_down(page, SIDE).select_option(level)
        with page.expect_request("**/predict/batch*") as sent:
            click(page, "Calculate")
        (case,) = sent.value.post_data_json["cases"]
        assert case["features"] == {"size": "0.5", "margin": MARKUP, "__proto__": "yes", SIDE: level}
        expect_log_odds(page, -2 + 0.5 + 0.5 + 1.2)
    drop_down(page, "margin").select_option("smooth")
    expect(page.locator("#stale")).to_be_visible()
    click(page, "Clear")
    expect(drop_down(page, "margin")).to_have_value("")


def test_a_column_has_one_contribution_under_the_cases_own_level(page):
    click(page, "Malignant")
    expect_log_odds(page, -2 + 0.75 + 2 + 1.2)
    expect(drop_down(page, "margin")).to_have_value("spiculated")
    paste(page, HEADER[:3], [1, "smooth", "no"])
    expect_log_odds(page, -2 + 1)
    # The margin's indicators give -0.125 and -0.5, so only their sum comes before the other column's -0.6.
    expect(page.locator(".bars td:first-child")).to_have_text(["margin: smooth", "__proto__: no", "size"])
    expect(page.locator(".bars td:last-child")).to_have_text([f"{MINUS}0.63", f"{MINUS}0.60", "+0.50"])


def test_a_pasted_row_fills_the_drop_downs_from_words_or_from_indicators(page):
    page.get_by_text("Optional measurements").click()
    paste(page, HEADER, [0.5, " SPICULATED", "No", SIDES[2]])
    for name, level in {"margin": "spiculated", "__proto__": "no", SIDE: SIDES[2]}.items():
        expect(drop_down(page, name)).to_have_value(level)
    paste(page, ["size", f"margin={MARKUP}", "margin=spiculated", "__proto__=yes"], [0.5, 1, 0, 1])
    for name, level in {"margin": MARKUP, "__proto__": "yes", SIDE: ""}.items():
        expect(drop_down(page, name)).to_have_value(level)
    expect(page.locator(".bars")).to_contain_text(f"margin: {MARKUP}")


@pytest.mark.parametrize(("flags", "fault"), [([1, 1, 0], "more than one"), ([1, 0.5, 0], "must be 0 or 1")])
def test_indicators_that_give_no_one_level_leave_the_drop_down_empty(page, flags, fault):
    click(page, "Malignant")
    paste(page, ["size", "__proto__", *(f"margin={level}" for level in MARGINS)], [0.5, "no", *flags])
    expect(note(page, "margin")).to_contain_text(fault)
    expect(drop_down(page, "margin")).to_have_value("")


def test_an_unknown_or_missing_level_never_leaves_the_last_patients_in_place(page):
    known = [0.5, "spiculated", "yes", "=1+1"]
    odd = [0.5, "odd; <img src=x>", "maybe", "odd"]
    blank = [0.5, "", "", ""]
    upload(page, known, odd, blank)
    open_case(page, 1)
    page.get_by_text("Optional measurements (1 of 1 filled in)").click()
    for position, fault, cells in [(2, "'odd; <img src=x>' is not a level", odd), (3, "is missing", blank)]:
        open_case(page, 1)
        for name, level in zip(HEADER[1:], known[1:], strict=True):
            expect(drop_down(page, name)).to_have_value(level)
        open_case(page, position)
        expect(note(page, "margin")).to_contain_text(fault)
        for name, cell in zip(HEADER[1:], cells[1:], strict=True):
            expect(drop_down(page, name)).to_have_value(cell)


def test_an_imputed_column_says_so_and_shows_no_level(browser, tmp_path):
    write_category_model(tmp_path / "model.json", imputes=True)
    with Server(model=tmp_path / "model.json") as server, opened(browser, server) as page:
        upload(page, [1, "", "yes", ""])
        expect(page.locator("#results")).to_contain_text("margin: missing, so the training average of its levels")
        open_case(page, 1)
        expect_log_odds(page, -2 + 1 + 0.25 * 0.5 + 0.25 * 2 + 1.2)
        expect(drop_down(page, "margin")).to_have_value("")
        expect(note(page, "margin")).to_contain_text("Warning: missing")
        titles = ["__proto__: yes", "size", "margin" + "missing, imputed as the training average"]
        expect(page.locator(".bars td:first-child")).to_have_text(titles)
        expect(page.locator("#answer")).not_to_contain_text("median")


def test_a_replaced_model_brings_its_own_levels(browser, tmp_path):
    write_category_model(tmp_path / "model.json")
    with Server("--reload", model=tmp_path / "model.json") as server, opened(browser, server) as page:
        upload(page, [0.5, "smooth", "no", ""])
        open_case(page, 1)
        # The first of two levels has no indicator, so the features are the same and the reload is allowed.
        write_category_model(tmp_path / "model.json", first_level="unsure")
        wait_until(lambda: server.metric("model_reloads_total", result="loaded"))
        click(page, "Calculate")
        expect(note(page, "__proto__")).to_contain_text("'no' is not a level")
        expect(drop_down(page, "__proto__").locator("option")).to_have_text(["", "unsure", "yes", "no"])
        expect(drop_down(page, "margin")).to_have_value("smooth")
        drop_down(page, "__proto__").select_option("unsure")
        expect(drop_down(page, "__proto__").locator("option")).to_have_text(["", "unsure", "yes"])
        open_case(page, 1)
        expect(page.locator(".bars")).to_contain_text("__proto__: no")
        expect(page.locator("#stale")).to_contain_text("the model was replaced")


def test_the_model_names_each_level_and_no_view_overflows_a_phone(page):
    page.set_viewport_size({"width": 320, "height": 700})
    click(page, "Malignant")
    expect(page.locator("#probability")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    page.get_by_role("link", name="The model").click()
    titles = ["margin: spiculated", "__proto__: yes", "size", f"margin: {MARKUP}"]
    expect(page.locator("#equation td:first-child")).to_have_text(titles)
    expect(page.get_by_role("cell", name=f"{SIDE}: =1+1")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 320
