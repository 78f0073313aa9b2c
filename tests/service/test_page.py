"""Each flow in a real browser: open, and with a key behind a path prefix."""

import re
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from tests.servers import Server, wait_until
from tests.service.browsing import click, shown
from tests.support import X, as_text, as_workbook, expected, parse_csv, table_rows, write_other_model, write_own_model

MARKUP = "<img src=x onerror=alert(1)>"
SETUPS = {"open": {}, "key": {"api_keys": "k1"}, "prefix": {"api_keys": "k1", "root_path": "/lab/cyto"}}


@pytest.fixture(scope="module", params=["open", "prefix"])
def site(request):
    settings = SETUPS[request.param]
    with Server(**settings) as server:
        yield SimpleNamespace(url=server.url + settings.get("root_path", ""), key=settings.get("api_keys"))


@pytest.fixture
def tab(browser, site):
    """Fails the test on any console error, dialog or outside request that is still in `tab.faults`."""
    context = browser.new_context(permissions=["clipboard-read", "clipboard-write"])
    tab = context.new_page()
    tab.faults = faults = []
    tab.on("console", lambda message: message.type == "error" and faults.append(message.text))
    tab.on("pageerror", lambda error: faults.append(error))
    tab.on("dialog", lambda dialog: faults.append(dialog.message) or dialog.dismiss())
    tab.on("request", lambda sent: sent.url.startswith((site.url, "data:", "blob:")) or faults.append(sent.url))
    yield tab
    context.close()
    assert faults == []


@pytest.fixture
def page(tab, site):
    assert "default-src 'none'" in tab.goto(site.url).headers["content-security-policy"]
    if site.key:
        tab.get_by_label("API key").fill(site.key)
        tab.keyboard.press("Enter")
    expect(tab.locator("#measurements")).to_be_visible()
    return tab


def paste(page, target, text):
    page.evaluate("text => navigator.clipboard.writeText(text)", text)
    page.locator(target).press("Control+V")


def test_examples_fill_the_table_and_are_explained(page):
    click(page, "Malignant")
    expect(page.locator("#probability")).to_have_text(">99.9%")
    expect(page.locator("#radius_mean")).to_have_value("17.99")
    click(page, "Benign")
    expect(page.locator("#sentence")).to_contain_text("does not rule out cancer")
    page.get_by_role("button", name="Borderline").press("Enter")
    expect(page.locator("#probability")).to_have_text(shown(81))
    expect(page.locator("#sentence")).to_contain_text("it is borderline")
    expect(page.get_by_label("Radius worst, used by the model")).to_have_value("15.53")
    assert page.locator(".bars .up").count() > 0 < page.locator(".bars .down").count()
    page.emulate_media(media="print")
    expect(page.get_by_text("Case wdbc-82 · Model")).to_be_visible()
    assert b"/Count 1" in page.pdf(format="A4")


def test_editing_marks_the_answer_stale_and_issues_appear_at_their_cells(page):
    click(page, "Borderline")
    expect(page.locator("#probability")).to_be_visible()
    page.fill("#texture_worst", "70")
    expect(page.locator("#stale")).to_be_visible()
    page.fill("#case-id", MARKUP)
    page.keyboard.press("Enter")
    expect(page.locator("#texture_worst-note")).to_contain_text("Warning: outside the range")
    expect(page.locator("#stale")).to_be_hidden()
    expect(page.locator("#answer")).to_contain_text(MARKUP)
    page.fill("#area_se", "-1")
    click(page, "Calculate")
    expect(page.locator("#area_se-note")).to_contain_text("Error: the value cannot be negative")
    expect(page.locator("#probability")).to_have_count(0)


def test_a_pasted_row_is_read_by_the_service(page):
    paste(page, "#paste", "\t".join(["84", "M", *map(str, X[38])]).replace(".", ","))
    expect(page.locator("#probability")).to_have_text(shown(38))
    paste(page, "#radius_mean", as_text([row[::-1] for row in table_rows(X[81:82])], "\t"))
    expect(page.locator("#probability")).to_have_text(shown(81))
    paste(page, "#paste", "\n".join(map(str, X[19])))
    expect(page.locator("#probability")).to_have_text(shown(19))
    page.fill("#case-id", "typed")
    paste(page, "#radius_mean", as_text(X[38].reshape(3, 10).T, "\t"))
    expect(page.locator("#answer")).to_contain_text("Case typed")
    expect(page.locator("#probability")).to_have_text(shown(38))
    page.fill("#paste", as_text(X[81:82]).strip())
    expect(page.locator("#stale")).to_be_visible()
    page.keyboard.press("Enter")
    expect(page.locator("#probability")).to_have_text(shown(81))
    expect(page.locator("#case-id")).to_have_value("")
    paste(page, "#paste", as_text(X[:2]))
    expect(page.locator("#case-messages")).to_contain_text("You pasted 2 rows")
    expect(page.locator("#radius_mean")).to_have_value("")


def test_a_download_never_disagrees_with_the_table_shown(browser, tmp_path):
    write_other_model(tmp_path / "model.json", 0.0)
    with Server("--reload", model=tmp_path / "model.json") as server, browser.new_page() as page:
        page.goto(f"{server.url}/#file")
        expect(page.locator("#drop")).to_be_visible()
        page.set_input_files("#file-input", {"name": "a.csv", "mimeType": "", "buffer": as_text(X[81:82]).encode()})
        expect(page.locator("#results")).to_contain_text(shown(81))
        write_other_model(tmp_path / "model.json")
        wait_until(lambda: server.metric("model_reloads_total"))
        with page.expect_download() as download:
            click(page, "Download results")
        (row,) = parse_csv(download.value.path().read_text("utf-8-sig"))
        assert float(row["malignancy_probability"]) == pytest.approx(expected(X[81]))


@pytest.mark.parametrize("form", ["dropped csv", "chosen xlsx"])
def test_a_file_is_scored_sorted_opened_and_downloaded(page, form):
    rows = table_rows(X[[81, 0, 19]], id=[MARKUP, "blank", "low"])
    rows[2][1] = ""
    page.get_by_role("link", name="A file").click()
    if form == "dropped csv":
        make = "text => { const data = new DataTransfer(); data.items.add(new File([text], 'a.csv')); return data }"
        page.dispatch_event("#drop", "drop", {"dataTransfer": page.evaluate_handle(make, as_text(rows))})
    else:
        page.set_input_files("#file-input", {"name": "a.xlsx", "mimeType": "", "buffer": as_workbook(Cases=rows)})
    ids = page.locator("#results td:nth-child(2)")
    expect(ids).to_have_text([MARKUP, "blank", "low"])
    expect(page.locator(".refused")).to_contain_text("row 3, radius_mean: the value is empty")
    click(page, "Probability")
    expect(ids).to_have_text(["blank", "low", MARKUP])
    with page.expect_download() as download:
        click(page, "Download results")
    assert [row["id"] for row in parse_csv(download.value.path().read_text("utf-8-sig"))] == [MARKUP, "blank", "low"]
    click(page, "Open 1")
    expect(page.locator("#probability")).to_have_text(shown(81))
    expect(page.locator("#case-id")).to_have_value(MARKUP)
    assert page.locator("img").count() == 0


def test_a_refused_file_is_explained(page):
    page.get_by_role("link", name="A file").click()
    page.set_input_files("#file-input", {"name": "a.csv", "mimeType": "", "buffer": as_text(table_rows(-X)).encode()})
    expect(page.locator("#file-messages")).to_contain_text("the whole table is refused")
    assert "422" in page.faults.pop()  # Chromium's own line for any refused request


def test_the_model_is_shown_and_no_view_overflows_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 700})
    click(page, "Borderline")
    for view, text in {"One case": "Stability interval", "A file": "Drop a CSV", "The model": "one centre"}.items():
        page.get_by_role("link", name=view).click()
        expect(page.get_by_text(text).first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == 360
    halfway = page.locator("#operating-points tbody tr").last
    expect(halfway).to_contain_text(re.compile(r"--threshold 0\.5 50\.0%95% \(\d+.\d+\)99% "))
    expect(page.locator("#coefficients tbody tr")).to_have_count(30)
    expect(page.locator("#equation")).to_contain_text("Intercept")


@pytest.mark.parametrize("site", ["key"], indirect=True)
def test_a_wrong_key_is_asked_for_again(tab, site):
    tab.goto(site.url)
    tab.get_by_label("API key").fill("wrong")
    tab.keyboard.press("Enter")
    expect(tab.get_by_text("The key was not accepted")).to_be_visible()
    expect(tab.get_by_label("API key")).to_be_focused()
    assert "401" in tab.faults.pop()
    tab.get_by_label("API key").fill(site.key)
    tab.keyboard.press("Enter")
    expect(tab.get_by_text("The key was not accepted")).to_have_count(0)
    click(tab, "Borderline")
    expect(tab.locator("#probability")).to_have_text(shown(81))


@pytest.mark.parametrize("operation", ["predict", "predict_batch"])
def test_try_it_out_succeeds_with_its_example(tab, site, operation):
    tab.goto(f"{site.url}/docs")
    if site.key:
        tab.locator(".btn.authorize").click()
        tab.locator(".auth-container input").fill(site.key)
        tab.keyboard.press("Enter")
        tab.locator(".btn-done").click()
    expect(tab.get_by_text("The examples are real cases")).to_be_visible()
    tab.locator(f"#operations-default-{operation} .opblock-summary-control").click()
    click(tab, "Try it out")
    click(tab, "Execute")
    expect(tab.locator(".live-responses-table tbody .response-col_status")).to_have_text("200")


def test_a_sites_own_names_may_be_anything(browser, tmp_path):
    names = ["answer", "constructor", MARKUP, "2"]
    write_own_model(tmp_path / "model.json", names)
    with Server(model=tmp_path / "model.json") as server, browser.new_page() as page:
        page.goto(server.url)
        expect(page.locator("#measurements tbody th")).to_have_text(names)
        expect(page.get_by_label("constructor")).to_have_value("")
        page.fill("#paste", as_text([names[::-1], X[81, :25:-1]], "\t"))
        page.keyboard.press("Enter")
        expect(page.locator("#probability")).to_have_text(f"{expected(X[81, 26:], tmp_path / 'model.json'):.1%}")
        expect(page.get_by_label("constructor")).to_have_value(str(X[81, 27]))
        assert page.locator("img").count() == 0


def test_one_feature_gets_its_input(browser, tmp_path):
    write_own_model(tmp_path / "model.json", ["size_mean"])
    with Server(model=tmp_path / "model.json") as server, browser.new_page() as page:
        page.goto(server.url)
        expect(page.get_by_label("size_mean")).to_be_visible()


def write_sparse_model(path, active=(1, 3), **changes):
    """Of 120 features, two are active, and its bootstrap fits also use `f0`."""
    count = 120
    names, zeros, ones = [f"f{j}" for j in range(count - 1)] + [MARKUP], [0.0] * count, [1.0] * count
    coefficients = [float(j) if j in active else 0.0 for j in range(count)]
    fit = {"intercept": -2.0, "coefficients": coefficients, "preprocessing": changes.get("preprocessing")}
    classes = {name: {"cases": 50, "means": [0.5] * count, "sds": ones} for name in ("benign", "malignant")}
    fields = fit | {
        "format_version": 3,
        "required_features": [names[j] for j in active],
        "scaling": {"means": zeros, "sds": ones},
        "training_ranges": {"low": zeros, "high": ones},
        "data": {"source": "a test", "sha256": "", "cases": 100, **classes},
        "bootstrap_fits": [fit | {"coefficients": [0.5, *coefficients[1:]]}],
    }
    write_own_model(path, names, **fields | changes)


def test_optional_features_are_folded_away_and_sent_only_when_filled_in(browser, tmp_path):
    write_sparse_model(tmp_path / "model.json")
    with Server(model=tmp_path / "model.json") as server, browser.new_page() as page:
        page.goto(server.url)
        expect(page.locator(".measurements tbody th")).to_have_text(["f1", "f3"])
        with page.expect_request("**/predict/batch*") as sent:
            click(page, "Malignant")
        assert sent.value.post_data_json["cases"][0]["features"] == {"f1": "0.5", "f3": "0.5"}
        expect(page.locator("#answer .notice")).to_contain_text("There is no stability interval, because")
        expect(page.locator("#answer")).to_contain_text("This case lacks features")
        page.get_by_text("Optional measurements (0 of 118 filled in)").click()
        expect(page.locator("#optional td input")).to_have_count(50)
        page.get_by_label("f0", exact=True).fill("0.2")
        click(page, "Calculate")
        expect(page.locator("#answer")).to_contain_text("Stability interval 50.0% to 52.5%")
        page.locator("#optional [type=search]").fill("IMG")
        expect(page.locator("#optional th")).to_have_text([MARKUP])
        expect(page.locator("#stale")).to_be_hidden()
        page.fill("#paste", as_text([["f1", "f3", "f110"], [0.5, 0.5, "high"]], "\t"))
        page.keyboard.press("Enter")
        expect(page.locator("#optional tr").first).to_contain_text("f110Error: the text is not a number")
        assert page.locator("img").count() == 0


def test_a_file_shows_the_warnings_that_name_no_feature(browser, tmp_path):
    write_sparse_model(tmp_path / "model.json")
    table = as_text([["f0", "f1", "f3"], [0.2, 0.5, 0.5], ["", 0.5, 0.5], ["", 0.1, 0.1]])
    with Server(model=tmp_path / "model.json") as server, browser.new_page() as page:
        page.goto(f"{server.url}/#file")
        expect(page.locator("#drop")).to_contain_text("each required measurement")
        page.set_input_files("#file-input", {"name": "a.csv", "mimeType": "", "buffer": table.encode()})
        expect(page.locator("#file-messages .warning")).to_contain_text("2 cases, such as case 2: There is no stab")
        expect(page.locator("#file-summary")).to_contain_text("2 with no stability interval")
        click(page, "Open 1")
        expect(page.locator("#optional summary")).to_contain_text("1 of 118 filled in")


def test_filled_and_clipped_values_are_shown_in_the_answer_and_the_equation(browser, tmp_path):
    steps = {name: {"fill": 0.25, "clip_low": 0.1, "clip_high": 0.75} for name in ("f0", "f1", "f3")}
    write_sparse_model(tmp_path / "model.json", settings={"impute": True}, preprocessing=steps, bootstrap_fits=[])
    with Server(model=tmp_path / "model.json") as server, browser.new_page() as page:
        page.goto(server.url)
        page.get_by_label("f3, used").fill("0.9")
        click(page, "Calculate")
        expect(page.locator("#probability")).to_have_text("62.2%")  # log-odds of -2 + 1 x 0.25 + 3 x 0.75
        expect(page.locator("#feature-1-note")).to_contain_text("Warning: missing, so the training median")
        expect(page.locator(".bars small")).to_have_text(["0.9 clipped to 0.75", "missing, imputed as 0.25"])
        expect(page.locator("#answer")).to_contain_text("This model has no stability interval")
        page.get_by_role("link", name="The model").click()
        expect(page.locator("#equation")).to_contain_text("Intercept: \N{MINUS SIGN}2")
        expect(page.locator("#equation tbody tr:first-child td")).to_have_text(["f3", "3", "0.25", "0.1", "0.75"])
        page.get_by_text("118 features that the model does not use").click()
        expect(page.locator("#model-view .fold tbody tr")).to_have_count(50)


def test_a_replaced_model_may_require_other_features_and_the_values_stay(browser, tmp_path):
    write_sparse_model(tmp_path / "model.json")
    with Server("--reload", model=tmp_path / "model.json") as server, browser.new_page() as page:
        page.goto(server.url)
        page.get_by_label("f1, used").fill("0.5")
        write_sparse_model(tmp_path / "model.json", active=(1, 2))
        wait_until(lambda: server.metric("model_reloads_total", result="loaded"))
        click(page, "Calculate")
        expect(page.locator("#measurements tbody th")).to_have_text(["f1", "f2"])
        expect(page.get_by_label("f1, used")).to_have_value("0.5")
        expect(page.locator("#feature-2-note")).to_contain_text("Error")
