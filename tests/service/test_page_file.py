"""The page's view of a file, on screen, in its download and in print."""

import pytest
from playwright.sync_api import expect

from tests.servers import Server
from tests.service.browsing import (
    FINDINGS,
    NUMPY,
    RADIOMICS,
    SETTINGS,
    TEXTURE,
    VOLUME,
    as_table,
    choose_file,
    click,
    opened,
    paste_case,
)
from tests.support import X, as_text, as_workbook, named, parse_csv, run, table_rows

# The words in sight whose letters lie on more than one line.
BROKEN_WORDS = """() => {
    const broken = [];
    const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
    while (walker.nextNode()) {
        for (const word of walker.currentNode.data.matchAll(/[A-Za-z]+/g)) {
            const range = document.createRange();
            range.setStart(walker.currentNode, word.index);
            range.setEnd(walker.currentNode, word.index + word[0].length);
            if (new Set([...range.getClientRects()].map((box) => box.top)).size > 1) broken.push(word[0]);
        }
    }
    return broken;
}"""


def test_a_download_saves_the_results_shown_and_each_case_is_recorded_once(browser, tmp_path):
    rows = table_rows(X[[81, 0, 19]], id=["=1+1", "", ""])
    rows[3][1] = "high"
    table = as_text([*rows[:2], [], *rows[2:]])
    with Server(record=tmp_path / "record.db") as server, opened(browser, server) as page:
        paste_case(page, {"id": "pasted", **named()})
        expect(page.locator("#probability")).to_be_visible()
        choose_file(page, table)
        ids = page.locator("#results td:nth-child(2)")
        expect(ids).to_have_text(["=1+1", "row 4", "row 5"])
        expect(page.locator("#file-threshold")).to_contain_text("15.6% threshold")
        page.get_by_label("Show only the refused rows").check()
        expect(ids).to_have_text(["row 5"])
        expect(page.locator(".refused")).to_contain_text("row 5, radius_mean")
        with page.expect_download() as download:
            click(page, "Download results")
        saved = parse_csv(download.value.path().read_text("utf-8-sig"))
        click(page, "Open 3")
        expect(page.locator("#radius_mean")).to_have_value("high")
    assert len(parse_csv(run("records", tmp_path / "record.db").stdout)) == 1 + 3
    predicted = parse_csv(run("predict", "-", input=table).stdout)
    assert saved == [row | {"id": case_id} for row, case_id in zip(predicted, ["'=1+1", "row 4", "row 5"], strict=True)]


def test_a_problem_of_the_whole_file_is_a_banner(browser, clinic_server):
    whole = RADIOMICS | FINDINGS
    files = {
        "age has no values, so it is imputed for every case": whole | {"age": ""},
        "no column for 'margin', so it is imputed for every case": {
            name: value for name, value in whole.items() if name != "margin"
        },
        "all 2 scored cases: NumPy is 2": whole | {NUMPY: "2.1.0"},
        "settings were not checked": {name: value for name, value in whole.items() if name != SETTINGS},
    }
    with opened(browser, clinic_server) as page:
        for text, case in files.items():
            choose_file(page, as_table(case, case))
            expect(page.locator("#file-messages .notice")).to_contain_text(text)
            expect(page.locator("#file-notes")).to_have_text("Ignored: 'Image'.")
        choose_file(page, as_table(whole, whole | {"age": ""}))
        expect(page.locator("#results")).to_contain_text("age: missing")
        expect(page.locator("#file-messages")).to_be_empty()


def test_a_refused_file_gets_advice_that_can_be_followed(browser):
    rows = table_rows(X[:2], id=["Zoë", "b"])
    files = [
        (as_text(table_rows(X[:4])), "limit of 3 cases. Split it, or score it with the command “cytorisk predict”"),
        (as_text(table_rows(X)), "limit of 20,000 bytes. Split it, or score it with the command “cytorisk predict”"),
        (as_workbook(One=rows, Two=rows), "as its own file"),
        (as_text(rows).encode("cp1252"), "save the file as UTF-8"),
        ('[{"id": "Zoë"}]'.encode("cp1252"), "its encoding is not UTF-8"),
    ]
    with Server(max_cases=3, max_body_bytes=20_000) as server, opened(browser, server) as page:
        for content, advice in files:
            choose_file(page, content)
            expect(page.locator("#file-view")).to_contain_text(advice)
            for option in ("sheet=", "encoding=", "charset", "--"):
                assert option not in page.inner_text("#file-view")


def test_a_print_has_its_headings_and_says_if_it_has_only_some_rows(browser, server):
    with opened(browser, server) as page:
        choose_file(page, as_text(table_rows(X[:150])))
        click(page, "Next")
        expect(page.locator("#partial")).to_be_hidden()
        page.emulate_media(media="print")
        printed = page.inner_text("#file-results")
        assert "Case Id Probability Stability interval Result Notes 101 row 102" in " ".join(printed.split())
        # A button with a box of its own is left out of the headings that are repeated on each sheet.
        expect(page.locator("#results th button").first).to_have_css("display", "contents")
        assert "only 50 of the file\N{RIGHT SINGLE QUOTATION MARK}s 150 cases (101 to 150" in printed
        page.emulate_media(media="screen")
        choose_file(page, as_text(table_rows(X[:2])))
        expect(page.locator("#results tbody tr")).to_have_count(2)
        page.emulate_media(media="print")
        expect(page.locator("#partial")).to_be_hidden()


@pytest.mark.parametrize(("media", "width"), [("screen", 320), ("print", 688)], ids=["phone", "A4"])
def test_no_word_breaks_in_the_middle_and_no_view_overflows(browser, clinic_server, media, width):
    case = RADIOMICS | FINDINGS | {"id": "an_id_that_is_longer_than_a_phone_is_wide_0001", "age": "", VOLUME: "2"}
    with opened(browser, clinic_server) as page:
        paste_case(page, case)
        expect(page.locator("#probability")).to_be_visible()
        page.get_by_text("Optional measurements").click()
        choose_file(page, as_table(case, case | {TEXTURE: "high"}))
        expect(page.locator(".refused")).to_be_visible()
        page.set_viewport_size({"width": width, "height": 700})
        page.emulate_media(media=media)
        for view in ("case", "file", "model"):
            page.evaluate("view => location.hash = view", view)
            expect(page.locator(f"#{view}-view")).to_be_visible()
            assert page.evaluate(BROKEN_WORDS) == []
            assert page.evaluate("document.documentElement.scrollWidth") == width
