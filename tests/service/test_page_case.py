"""The page's form holds one case, and never mixes it with another."""

import pytest
from playwright.sync_api import expect

from tests.servers import Server, free_port, wait_until
from tests.service.browsing import (
    FINDINGS,
    NUMPY,
    RADIOMICS,
    SETTINGS,
    TEXTURE,
    VOLUME,
    as_table,
    calculate,
    choose_file,
    click,
    expect_probability,
    field,
    findings_probability,
    opened,
    paste_case,
    paste_text,
)
from tests.support import NAMES, X, as_text, expected, named, write_other_model, write_own_model

BENIGN = 19
MALIGNANT = 40
WHOLE = RADIOMICS | FINDINGS


@pytest.fixture
def page(browser, server):
    """The bundled model, with a benign case scored."""
    with opened(browser, server) as page:
        paste_case(page, {"id": "first", **named(BENIGN)})
        expect_probability(page, expected(X[BENIGN]))
        yield page


@pytest.fixture
def clinic(browser, clinic_server):
    with opened(browser, clinic_server) as page:
        yield page


def filled(page):
    return page.locator("#case-form :is(#case-id, [data-feature])").evaluate_all(
        "fields => fields.map(field => field.value).filter(Boolean)"
    )


def test_correcting_an_impossible_value_scores_the_case_that_was_pasted(page):
    page.fill("#case-id", "second")
    paste_case(page, named(MALIGNANT, texture_worst=3.025))
    expect(page.locator("#texture_worst")).to_have_attribute("aria-invalid", "true")
    expect(page.locator("#texture_worst")).to_have_value("3.025")
    page.fill("#texture_worst", str(named(MALIGNANT)["texture_worst"]))
    click(page, "Calculate")
    expect_probability(page, expected(X[MALIGNANT]))
    expect(page.locator("#answer")).to_contain_text("Case second")


def test_a_text_cell_is_shown_as_it_was_pasted_with_or_without_a_header(page):
    case = named(MALIGNANT, area_se="n.d.")
    for text in (as_table(case), as_text([["7", "M", *case.values()]], "\t"), "\n".join(map(str, case.values()))):
        paste_text(page, text)
        expect(page.locator("#area_se-note")).to_have_text("Error: the text is not a number")
        expect(page.locator("#area_se")).to_have_value("n.d.")
        expect(page.locator("#radius_mean")).to_have_value(str(case["radius_mean"]))


def test_a_cell_that_its_row_made_ambiguous_is_not_scored_until_it_is_typed_again(page):
    with_commas = {name: str(value).replace(".", ",") for name, value in named(MALIGNANT).items()}
    paste_case(page, with_commas | {"texture_se": "1.234"})
    expect(page.locator("#texture_se")).to_have_value("1.234")
    click(page, "Calculate")
    expect(page.locator("#case-messages")).to_contain_text("could mark decimals or thousands")
    page.fill("#texture_se", str(named(MALIGNANT)["texture_se"]))
    click(page, "Calculate")
    expect_probability(page, expected(X[MALIGNANT]))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([X[MALIGNANT, :29]], "29 columns"),
        ([NAMES, X[MALIGNANT, :29]], "has 29 cells for 30 columns"),
        (X[:2], "You pasted 2 rows"),
    ],
    ids=["short", "short under a header", "two rows"],
)
def test_a_paste_that_cannot_be_read_leaves_nothing_of_the_earlier_case(page, rows, message):
    paste_text(page, as_text(rows, "\t"))
    expect(page.locator("#case-messages")).to_contain_text(message)
    assert filled(page) == []
    expect(page.locator("#probability")).to_have_count(0)


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (None, "The service did not respond"),
        ({"body": '{"model_id": "1'}, "The reply was cut short, or came from another server"),
        ({"body": "<html>Sign in</html>"}, "The reply was cut short, or came from another server"),
        ({"body": "<html>Bad gateway</html>", "status": 502}, "The reply was an error (status 502)"),
    ],
    ids=["stopped", "cut", "html", "proxy"],
)
def test_a_failed_reply_gets_a_plain_sentence(page, reply, message):
    page.route("**/*", lambda route: route.fulfill(**reply) if reply else route.abort())
    click(page, "Calculate")
    expect(page.locator("#case-messages")).to_contain_text(message)
    assert len(filled(page)) == 31
    paste_case(page, named(MALIGNANT))
    expect(page.locator("#case-messages")).to_contain_text(message)
    assert filled(page) == []


def test_a_paste_empties_the_form_at_once_and_a_hung_service_times_out(page):
    page.clock.install()
    page.route("**/page/row", lambda _: None)
    paste_case(page, named(MALIGNANT))
    expect(page.locator("#case-messages")).to_have_text("Reading the row…")
    assert filled(page) == []
    page.clock.fast_forward(21_000)
    expect(page.locator("#case-messages")).to_contain_text("did not answer within 20 seconds")


def test_a_row_that_is_read_too_late_does_not_replace_what_was_typed_meanwhile(page):
    held = []
    page.route("**/page/row", lambda route: held.append(route))
    with page.expect_request("**/page/row"):
        paste_case(page, named(MALIGNANT))
    page.fill("#radius_mean", "12")
    with page.expect_request_finished():
        held[0].continue_()
    expect(page.locator("#case-messages")).to_contain_text("Paste the row again")
    assert filled(page) == ["12"]


@pytest.mark.parametrize(("first", "second"), [(RADIOMICS, FINDINGS), (FINDINGS, RADIOMICS)])
def test_radiomics_and_findings_are_pasted_in_either_order_and_never_join_the_last_patients(clinic, first, second):
    paste_case(clinic, {"id": "last", **WHOLE, VOLUME: "0.9", "age": "80"})
    expect(clinic.locator("#probability")).to_be_visible()
    paste_case(clinic, first)
    missing = [name for name in (VOLUME, *FINDINGS) if name in second]
    expect(clinic.locator("#case-messages li")).to_have_text(missing)
    expect(clinic.locator("[aria-invalid] + small")).to_have_text(["Missing"] * len(missing))
    expect(clinic.locator("#case-id")).to_have_value("")
    paste_case(clinic, second)
    expect_probability(clinic, findings_probability(WHOLE))
    expect(clinic.locator("#case-messages")).to_contain_text("added to the values that were already in the form")


def test_typed_findings_wait_for_their_radiomics_but_not_for_another_patients(clinic):
    for row_id, age in [("mine", "50"), ("other", "")]:
        click(clinic, "Clear")
        clinic.fill("#case-id", "mine")
        field(clinic, "age").fill("50")
        paste_case(clinic, {"id": row_id, **RADIOMICS})
        expect(field(clinic, VOLUME)).to_have_value("0.25")
        expect(field(clinic, "age")).to_have_value(age)
    expect(clinic.locator("#case-messages")).to_contain_text("another id than the unfinished case")


@pytest.mark.parametrize("first", [RADIOMICS, {VOLUME: "0.25"}], ids=["with text", "only numbers"])
def test_rows_that_differ_in_an_ignored_column_are_not_joined(clinic, first):
    for number, volume in [("1001", "0.25"), ("1002", "")]:
        click(clinic, "Clear")
        paste_case(clinic, {**first, "MRN": "1001"})
        expect(field(clinic, VOLUME)).to_have_value("0.25")
        paste_case(clinic, {"mrn": number, **FINDINGS})
        expect(field(clinic, "age")).to_have_value("50")
        expect(field(clinic, VOLUME)).to_have_value(volume)
    expect(clinic.locator("#case-messages")).to_contain_text("another “mrn” than the unfinished case")


def test_a_case_that_was_only_named_is_left_behind_by_the_next_id(clinic):
    paste_case(clinic, RADIOMICS)
    expect(field(clinic, VOLUME)).to_have_value("0.25")
    clinic.locator("#case-id").press_sequentially("first")
    clinic.locator("#case-id").blur()
    expect(field(clinic, VOLUME)).to_have_value("0.25")
    for typed in ("secnod", "second"):
        clinic.fill("#case-id", typed)
        clinic.locator("#case-id").blur()
        expect(field(clinic, VOLUME)).to_have_value("")
    click(clinic, "It is the same case")
    expect(field(clinic, VOLUME)).to_have_value("0.25")


def test_a_case_that_was_scored_with_a_gap_takes_no_further_row(clinic):
    paste_case(clinic, FINDINGS)
    expect(field(clinic, "age")).to_have_value("50")
    click(clinic, "Calculate")
    expect_probability(clinic, findings_probability(FINDINGS | {VOLUME: ""}))
    paste_case(clinic, RADIOMICS)
    expect(clinic.locator("#case-messages li")).to_have_text(list(FINDINGS))


def test_a_new_id_carries_no_unseen_value_unless_it_is_the_same_case(clinic):
    paste_case(clinic, RADIOMICS)
    expect(field(clinic, VOLUME)).to_have_value("0.25")
    paste_case(clinic, FINDINGS)
    expect(clinic.locator("#probability")).to_be_visible()
    clinic.locator("#case-id").press_sequentially("next")
    expect(clinic.locator("#probability")).to_have_count(0)
    expect(clinic.locator("#case-messages")).to_contain_text("are still in the form (4)")
    assert calculate(clinic) == {"id": "next", "features": FINDINGS | {VOLUME: None}}
    click(clinic, "It is the same case")
    assert calculate(clinic) == {"id": "next", "features": {name: WHOLE[name] for name in WHOLE if name != "Image"}}


def test_a_pasted_or_opened_case_keeps_its_protocol(clinic):
    other_version = WHOLE | {NUMPY: "2.1.0", "probe": " LINEAR"}
    other_settings = WHOLE | {SETTINGS: "{'binWidth': 10}"}
    choose_file(clinic, as_table(other_version, other_settings))
    for position, case, text in [(1, other_version, "NumPy is 2"), (2, other_settings, "binWidth is 10")]:
        clinic.get_by_role("link", name="A file").click()
        click(clinic, f"Open {position}")
        for _ in ("opened", "pasted"):
            expect(field(clinic, "probe")).to_have_value("linear")
            field(clinic, "age").fill("60")
            calculate(clinic)
            expect(clinic.locator("#answer-panel")).to_contain_text(text)
            expect(clinic.locator("#probability")).to_have_count(int(case is other_version))
            paste_case(clinic, case)
    ignored = clinic.locator("#case-notes").get_by_text("Ignored: 'Image'")
    expect(ignored).to_be_hidden()
    clinic.get_by_text("Ignored columns").click()
    expect(ignored).to_be_visible()


def test_a_case_without_its_settings_is_said_to_be_unchecked(clinic):
    paste_case(clinic, {VOLUME: "0.25", **FINDINGS})
    expect(clinic.locator("#case-notes")).to_contain_text("settings were not checked")
    paste_case(clinic, WHOLE)
    expect(clinic.locator("#probability")).to_be_visible()
    expect(clinic.locator("#case-notes")).not_to_contain_text("settings were not checked")


def test_a_blank_cell_is_its_level_and_a_finding_that_was_not_given_is_missing(clinic):
    expect(clinic.locator("#measurements")).to_contain_text("A blank cell is “none”")
    paste_case(clinic, WHOLE | {"calcifications": ""})
    expect_probability(clinic, findings_probability(WHOLE | {"calcifications": "none"}))
    expect(field(clinic, "calcifications")).to_have_value("none")
    field(clinic, "calcifications").select_option(label="(not given)")
    assert calculate(clinic)["features"]["calcifications"] is None
    expect(clinic.locator("#answer")).to_contain_text("Missing and replaced by the training average")
    paste_case(clinic, {name: value for name, value in WHOLE.items() if name != "calcifications"})
    expect(clinic.locator("#case-messages li")).to_have_text(["calcifications"])


def test_a_findings_odds_ratio_is_for_present_against_absent(clinic):
    clinic.get_by_role("link", name="The model").click()
    rows = clinic.locator("#coefficients tr")
    expect(rows.filter(has_text="spiculated")).to_contain_text("7.39 if present")  # exp(2)
    expect(rows.filter(has_text="age")).to_contain_text("1.22 per SD")  # exp(0.02 x 10)
    expect(rows.filter(has_text=TEXTURE)).to_contain_text("not used")


def test_the_page_says_when_the_model_is_replaced_and_why_it_emptied_the_form(browser, tmp_path):
    path = tmp_path / "model.json"
    port = free_port()
    write_other_model(path, 0.0)
    with browser.new_page() as page:
        with Server("--reload", model=path, port=port) as server:
            page.goto(server.url)
            click(page, "Borderline")
            expect_probability(page, expected(X[81]))
            new_id = write_other_model(path)
            wait_until(lambda: server.metric("model_reloads_total", result="loaded"))
            click(page, "Calculate")
            expect(page.locator("#page-messages")).to_contain_text(f"The model has been replaced: {new_id}")
            expect_probability(page, expected(X[81], path))
            newest_id = write_other_model(path, 2.0)
            wait_until(lambda: server.metric("model_reloads_total", result="loaded") == 2)
            page.get_by_role("link", name="The model").click()
            expect(page.locator("#model-view")).to_contain_text(newest_id)
            page.get_by_role("link", name="One case").click()
            expect(page.locator("#stale")).to_contain_text("the model was replaced")
        write_own_model(path, ["radius_mean", "size"])
        with Server(model=path, port=port):
            click(page, "Calculate")
            expect(page.locator("#page-messages")).to_contain_text("It has other features, so the form was emptied")
            assert filled(page) == []


def test_a_probability_never_looks_equal_to_a_threshold_that_it_is_below(browser, tmp_path):
    probability = expected(X[81])
    write_other_model(tmp_path / "model.json", 0.0, threshold=probability + 0.0001)
    assert f"{probability:.1%}" == f"{probability + 0.0001:.1%}"
    with Server(model=tmp_path / "model.json") as server, opened(browser, server) as page:
        paste_case(page, named(81))
        expect(page.locator("#probability")).to_have_text(f"{probability:.2%}")
        expect(page.locator("#sentence")).to_contain_text(f"below the {probability + 0.0001:.2%} threshold")
        choose_file(page, as_table(named(81)))
        expect(page.locator("#results")).to_contain_text(f"{probability:.2%}")
        expect(page.locator("#file-threshold")).to_contain_text(f"{probability + 0.0001:.2%} threshold")


def test_a_withdrawn_key_is_asked_for_again_and_a_new_one_clears_the_error(browser, tmp_path):
    keys = tmp_path / "keys"
    keys.write_text("old-key\n")
    with Server(api_keys_file=keys) as server, opened(browser, server) as page:
        page.get_by_label("API key").fill("old-key")
        page.keyboard.press("Enter")
        click(page, "Borderline")
        expect_probability(page, expected(X[81]))
        keys.write_text("the-new-key\n")
        wait_until(lambda: server.http.get("/model", headers={"Authorization": "Bearer the-new-key"}).is_success)
        click(page, "Calculate")
        expect(page.get_by_text("The key was not accepted")).to_be_visible()
        expect(page.get_by_label("API key")).to_be_focused()
        page.keyboard.type("the-new-key\n")
        expect(page.get_by_text("The key was not accepted")).to_have_count(0)
        click(page, "Calculate")
        expect_probability(page, expected(X[81]))
        assert server.http.post("/page/row", content=as_table(named())).status_code == 401
