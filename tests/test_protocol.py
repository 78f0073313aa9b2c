"""A model remembers how its cases were measured, and refuses a case that was measured in another way."""

import json

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import cytorisk
from cytorisk.features import pyradiomics
from tests.servers import Server
from tests.support import LETTERS, NAMES, ROOT, X, named, one_line, parse_csv, run
from tests.training.data.tables import write
from tests.training_runs import train_frame

pytestmark = [pytest.mark.filterwarnings("ignore::cytorisk.CautionWarning"), pytest.mark.usefixtures("no_figures")]
SETTINGS, TYPES = "diagnostics_Configuration_Settings", "diagnostics_Configuration_EnabledImageTypes"
NUMPY = "diagnostics_Versions_Numpy"
# What PyRadiomics 3.0.1 reports when nothing is set.
PLAIN = {
    **{"minimumROIDimensions": 2, "minimumROISize": None, "normalize": False, "normalizeScale": 1},
    **{"removeOutliers": None, "resampledPixelSpacing": None, "interpolator": "sitkBSpline", "preCrop": False},
    **{"padDistance": 5, "distances": [1], "force2D": False, "force2Ddimension": 0, "resegmentRange": None},
    **{"label": 1, "additionalInfo": True},
}
SIZE, TEXTURE, NOISE = "original_shape_Volume", "log-sigma-2-0-mm-3D_glcm_Contrast", "wavelet-LL_glcm_Id"
TRAINED = PLAIN | {"binWidth": 25, "sigma": [1.0, 2.0]}


def simulate(count=160, seed=0, **settings):
    rng = np.random.default_rng(seed)
    y = rng.random(count) < 0.4
    table = pd.DataFrame({"ID": [f"c{k}" for k in range(count)], "diagnosis": np.where(y, "M", "B")})
    table = table.assign(**{SETTINGS: repr(TRAINED | settings), TYPES: "{'Original': {}, 'LoG': {}, 'Wavelet': {}}"})
    table = table.assign(diagnostics_Versions_PyRadiomics="v3.0.1", **{NUMPY: "1.26.4"})
    return table.assign(**{SIZE: rng.normal(10 + 2 * y), TEXTURE: rng.normal(10 + 2 * y), NOISE: 0.5})


CASES = simulate()
CASE = {SIZE: 11, TEXTURE: 11}


def issues(model, case):
    (result,) = model.predict_batch([case])
    return [(issue.field, issue.code) for issue in getattr(result, "errors", None) or result.warnings]


@pytest.fixture(scope="module")
def model():
    return train_frame(CASES)


@pytest.fixture(scope="module")
def path(model, tmp_path_factory):
    model.save(path := tmp_path_factory.mktemp("protocol") / "model.json")
    return path


def test_the_card_and_the_report_give_the_settings_that_matter(model, tmp_path):
    protocol = model.card["protocol"]
    assert (protocol["binWidth"], protocol["PyRadiomics"], protocol["NumPy"]) == ([25], ["3.0.1"], ["1"])
    assert {"label", "wavelet", "interpolator"}.isdisjoint(protocol)
    model.write_report(tmp_path / "report.html")
    assert "<th>binWidth</th><td>25</td>" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    "settings",
    [
        dict(reversed(TRAINED.items())),
        TRAINED | {"binWidth": 25.0, "distances": (1,), "voxelArrayShift": np.int64(0)},
        {"sigma": [2]},
        TRAINED | {"label": 255, "minimumROISize": 50, "correctMask": True, "geometryTolerance": 0.1},
        TRAINED | {"normalizeScale": 100, "interpolator": "sitkLinear", "force2Ddimension": 2, "padDistance": 9},
        TRAINED | {"wavelet": "haar", "level": 2},
        TRAINED | {"sigma": [3, 2]},
    ],
    ids=["order", "spelling", "defaults", "harmless", "switched off", "unused filter", "further sigma"],
)
def test_what_cannot_change_a_feature_is_no_difference(model, settings):
    for sent in (settings, repr(settings), json.dumps(settings, default=int)):
        assert model.predict(CASE | {SETTINGS: sent}) == model.predict(CASE)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("binWidth", 50), ("binCount", 32), ("resampledPixelSpacing", [2, 2]), ("normalize", True)],
        *[("force2D", True), ("distances", [1, 2]), ("voxelArrayShift", 1000), ("resegmentRange", [-3, 3])],
        *[("preCrop", True), ("sigma", [1, 3]), ("inventedLater", 1)],
    ],
)
def test_another_setting_is_refused_by_its_name_in_place_of_the_range_errors(model, name, value):
    assert issues(model, CASE | {SIZE: 1e6, SETTINGS: TRAINED | {name: value}}) == [(name, "different_protocol")]


def test_an_image_type_may_have_settings_of_its_own(model):
    def sent(general, **types):
        return CASE | {SETTINGS: TRAINED | general, TYPES: types}

    assert issues(model, sent({}, LoG={"binWidth": 10})) == [("binWidth", "different_protocol")]
    assert issues(model, sent({}, Wavelet={"binWidth": 10})) == []
    assert issues(model, sent({"binWidth": 5}, Original={"binWidth": 25}, LoG={"binWidth": 25})) == []
    split = train_frame(CASES.assign(**{TYPES: "{'Original': {}, 'LoG': {'binWidth': 10}}"}))
    assert issues(split, sent({}, LoG={"binWidth": 10})) == []
    assert issues(split, sent({})) == [("LoG.binWidth", "different_protocol")]


def test_a_setting_that_we_do_not_know_must_stay_set():
    model = train_frame(simulate(inventedLater=3))
    assert issues(model, CASE | {SETTINGS: TRAINED}) == [("inventedLater", "different_protocol")]
    assert issues(model, CASE | {SETTINGS: TRAINED | {"inventedLater": 3.0}}) == []


@pytest.mark.parametrize(
    "text",
    [
        "{'binWidth': 5 * 5}",
        "dict(binWidth=25)",
        repr(TRAINED)[:-20],
        "{'binWidth': 25, 'binWidth': 50}",
        "{'a': " + "[" * 50 + "]" * 50 + "}",
        "[" * 5000,
        repr(TRAINED | {"label": "x" * 9000}),
        "25",
    ],
    ids=["arithmetic", "call", "cut", "twice", "deep", "unclosed", "long", "number"],
)
def test_settings_that_cannot_be_read_are_refused_and_never_evaluated(model, text):
    assert issues(model, CASE | {SETTINGS: text}) == [(SETTINGS, "different_protocol")]


def test_one_text_is_parsed_once(model, monkeypatch):
    parse, calls = pyradiomics.effective_settings, []
    monkeypatch.setattr(pyradiomics, "effective_settings", lambda *given: calls.append(1) or parse(*given))
    assert model.predict_frame(simulate(binWidth=7)).error.all()
    assert len(calls) == 1


def test_another_version_is_a_warning_and_is_named_beside_a_range_error(model):
    assert issues(model, CASE | {NUMPY: "1.24.0", "diagnostics_Versions_PyRadiomics": "3.0.1"}) == []
    assert issues(model, CASE | {NUMPY: "2.1.0"}) == [("NumPy", "different_version")]
    assert issues(model, CASE | {"diagnostics_Versions_PyRadiomics": "v3.1.0"}) == [
        ("PyRadiomics", "different_version")
    ]
    with pytest.raises(cytorisk.InputError, match=r"check the unit\. NumPy is 2"):
        model.predict(CASE | {NUMPY: "2.1.0", SIZE: 1e6})


def test_every_route_refuses_and_the_refusal_is_recorded_and_counted(model, path, tmp_path):
    other, message = simulate(3, binWidth=50), "binWidth is 50, but the model was trained with 25. Extract the case"
    other[SIZE] *= 1000
    file = write(tmp_path / "other.csv", other)
    errors = [
        *model.predict_frame(other).error,
        *(row["error"] for row in parse_csv(run("predict", file, "--model", path).stdout)),
    ]
    kinds = {SIZE: "FP64", TEXTURE: "FP64", SETTINGS: "BYTES"}
    inputs = [{"name": name, "datatype": kind, "shape": [3], "data": list(other[name])} for name, kind in kinds.items()]
    with Server(model=path, record=tmp_path / "record.db") as server, cytorisk.Client(server.url) as client:
        errors += list(client.predict_frame(other).error)
        for body in (file.read_bytes(), other.to_json(orient="records")):
            errors += map(str, server.http.post("/predict/batch", content=body).json()["results"])
        errors.append(server.http.post("/v2/models/cytorisk/infer", json={"inputs": inputs}).text)
        counted = server.http.get("/metrics").text
    recorded = [row["error"] for row in parse_csv(run("records", tmp_path / "record.db").stdout)]
    assert [message in text and "excessive" not in text for text in errors + recorded] == [True] * (16 + 12)
    assert 'cytorisk_refusals_total{code="different_protocol"} 10.0' in counted


def test_json_may_have_pyradiomics_other_keys_but_no_misspelt_feature(tmp_path):
    train_frame(CASES[["ID", "diagnosis", SIZE, TEXTURE]], impute=True, out=tmp_path)
    extra = {"Image": "a.png", "Mask": "m.png"} | {f"diagnostics_Image-original_{k}": [1, 2] for k in range(60)}
    cases = [
        {"ID": "a"} | extra | CASE,
        {"ID": "failed", "Image": "b.png", "Mask": "m.png"},
        {SIZE: 1, TEXTURE[:-1]: 1},
    ]
    rows = parse_csv(run("predict", "-", "--model", tmp_path / "model.json", input=json.dumps(cases)).stdout)
    assert [(row["id"], row["error"].rpartition("[")[2]) for row in rows] == [
        ("a", ""),
        ("failed", "missing_feature]"),
        ("", "unknown_feature]"),
    ]


def test_each_of_several_extractions_has_its_own_settings():
    model = train_frame(
        CASES.rename(columns={SETTINGS: f"T2_{SETTINGS}"}).assign(
            **{f"ADC_{SETTINGS}": repr(TRAINED | {"binWidth": 5})}
        )
    )
    assert issues(model, CASE | {f"T2_{SETTINGS}": TRAINED, f"ADC_{SETTINGS}": TRAINED}) == [
        ("adc: binWidth", "different_protocol")
    ]


def test_the_first_versions_heading_and_numbered_interpolator_are_understood():
    old = simulate(resampledPixelSpacing=[3, 3, 3], interpolator=3).rename(
        columns={SETTINGS: "general_info_GeneralSettings"}
    )
    model, resampled = train_frame(old), TRAINED | {"resampledPixelSpacing": [3.0, 3.0, 3.0]}
    assert issues(model, CASE | {SETTINGS: resampled}) == []
    assert issues(model, CASE | {SETTINGS: resampled | {"interpolator": 2}}) == [("interpolator", "different_protocol")]


def test_several_training_values_are_counted_by_class_and_accepted():
    other = simulate(40, seed=1, binWidth=50)
    model = train_frame(pd.concat([CASES, other.assign(ID=other.ID + "x")]))
    cancers = (other.diagnosis == "M").sum()
    assert any(f"50 ({cancers} malignant, {40 - cancers} benign)" in text for text in model.card["cautions"])
    found = [issues(model, CASE | {SETTINGS: TRAINED | {"binWidth": width}}) for width in (25, 50, 10)]
    assert found == [[], [], [("binWidth", "different_protocol")]]


def test_a_setting_that_differs_for_nearly_every_case_is_not_remembered():
    texts = [repr(TRAINED | {"voxelArrayShift": k, "seed": k}) for k in range(len(CASES))]
    model = train_frame(CASES.assign(**{SETTINGS: texts}))
    assert {"voxelArrayShift", "seed"}.isdisjoint(model.card["protocol"])
    assert issues(model, CASE | {SETTINGS: TRAINED | {"voxelArrayShift": -5, "seed": -1}}) == []


def test_a_named_column_is_required_and_never_a_feature():
    model = train_frame(CASES.assign(zoom=[40, 40, 40, 20] * 40, scanner="Aera"), protocol=["zoom", "Scanner"])
    assert model.features == (SIZE, TEXTURE, NOISE)
    assert (model.card["protocol"]["zoom"], model.card["protocol_columns"]) == (["20", "40"], ["zoom", "scanner"])
    assert issues(model, CASE | {"zoom": "40.0", "SCANNER": " aera"}) == []
    assert issues(model, CASE | {"zoom": 10, "scanner": "Aera"}) == [("zoom", "different_protocol")]
    assert issues(model, CASE | {"zoom": 40}) == [("scanner", "different_protocol")]
    assert issues(model, [11, 11, 0.5]) == [("zoom", "different_protocol"), ("scanner", "different_protocol")]
    for options in ({"features": SIZE, "protocol": SIZE}, {"protocol": "diagnosis"}, {"protocol": "lens"}):
        with pytest.raises(cytorisk.InputError, match=r"that column is|no column has that name"):
            train_frame(**{"cases": CASES} | options)


def test_wdbc_features_can_have_a_protocol_and_keep_their_checks():
    table = pd.DataFrame(X[::3], columns=NAMES).assign(diagnosis=LETTERS[::3], zoom=63)
    table.loc[0, "area_mean"] = -1
    model = train_frame(table, features=None, protocol="zoom", skip_bad_rows=True)
    assert model.card["data"]["cases"] == len(table) - 1
    assert issues(model, named(zoom=63)) == []
    assert issues(model, named(zoom=40)) == [("zoom", "different_protocol")]


@pytest.mark.parametrize("options", [[], ["--unlabelled"]])
def test_evaluate_measures_such_cases_and_gives_the_difference_first(path, tmp_path, options):
    other = simulate(seed=1, binWidth=50)
    other.loc[:9, SIZE] *= 1000
    result = run("evaluate", write(tmp_path / "other.csv", other), "--model", path, *options)
    text = one_line(result.stdout)
    assert "on 160 cases" in text
    assert text.split("FLAGGED: ")[1].startswith(
        "In 160 of 160 cases, binWidth is 50, but the model was trained with 25"
    )
    assert "The scale differs" not in text
    assert result.exit_code == 1


def test_adapt_takes_the_local_protocol_and_keeps_the_old_one_for_a_prevalence(model, path, tmp_path):
    def adapted(*arguments):
        assert run("adapt", *arguments, "--model", path, "--out", tmp_path).exit_code == 0
        return cytorisk.load_model(tmp_path / "model.json").card

    local = simulate(seed=1, binWidth=50)
    assert adapted(write(tmp_path / "local.csv", local))["protocol"]["binWidth"] == [50]
    assert adapted("--prevalence=0.1")["protocol"] == model.card["protocol"]
    bare = adapted(write(tmp_path / "local.csv", local.filter(regex="^(?!diagnostics)")))
    assert bare["protocol"] == model.card["protocol"]
    assert any("do not give PyRadiomics' settings" in text for text in bare["cautions"])


def test_adapt_keeps_each_part_of_the_protocol_that_the_cases_do_not_show(tmp_path):
    def two_images(table, width):
        return table.rename(columns={SETTINGS: f"T2_{SETTINGS}"}).assign(
            **{f"ADC_{SETTINGS}": repr(TRAINED | {"binWidth": width})}
        )

    train_frame(two_images(CASES, 5).assign(zoom=40, lens="a"), protocol=["zoom", "lens"], out=tmp_path)
    local = two_images(simulate(seed=1), 7).drop(columns=[f"T2_{SETTINGS}", NUMPY]).assign(zoom=20)
    file = write(tmp_path / "local.csv", local)
    assert run("adapt", file, "--model", tmp_path / "model.json", "--out", tmp_path / "new").exit_code == 0
    card = cytorisk.load_model(tmp_path / "new/model.json").card
    expected = {"t2: binWidth": [25], "adc: binWidth": [7], "NumPy": ["1"], "zoom": ["20"], "lens": ["a"]}
    assert {name: card["protocol"][name] for name in expected} == expected
    assert sorted(card["protocol_columns"]) == ["lens", "zoom"]


def test_an_older_model_checks_no_protocol():
    released = ROOT / "tests/released"
    model, case = (
        cytorisk.load_model(released / "model-format-3.json"),
        json.loads((released / "answers-format-3.json").read_text())[0],
    )
    assert model.predict(case["features"] | {SETTINGS: "{'binWidth': 3}"}) == model.predict(case["features"])


def test_the_page_asks_for_a_named_setting_and_never_scores_a_case_with_other_settings(browser, tmp_path):
    table = CASES.assign(zoom=[40, 20] * 80)
    train_frame(table, protocol="zoom", out=tmp_path)
    with Server(model=tmp_path / "model.json") as server, browser.new_page() as page:
        page.goto(server.url)
        page.get_by_role("button", name="Malignant").click()
        expect(page.locator("#probability")).to_be_visible()
        page.get_by_role("combobox", name="zoom").select_option("")
        page.get_by_role("button", name="Calculate").click()
        expect(page.locator("#case-messages")).to_contain_text("zoom is missing")
        page.fill("#paste", simulate(1, binWidth=50).assign(zoom=40).to_csv(sep="\t", index=False))
        page.keyboard.press("Enter")
        expect(page.locator("#case-messages")).to_contain_text("binWidth is 50")
        with page.expect_response(lambda reply: "/predict" in reply.url) as calculated:
            page.get_by_role("button", name="Calculate").click()
        assert [error["code"] for error in calculated.value.json()["results"][0]["errors"]] == ["different_protocol"]
        expect(page.locator("#probability")).not_to_be_visible()


def test_settings_that_were_flattened_or_renamed_are_not_taken_for_absent(model):
    other = TRAINED | {"binWidth": 50}
    (flattened,) = pd.json_normalize(CASE | {SETTINGS: other}).to_dict("records")
    assert issues(model, flattened) == [(SETTINGS, "different_protocol")]
    assert issues(model, CASE | {f"{SETTINGS}_x": other}) == [(SETTINGS, "different_protocol")]
    assert (SETTINGS, "different_protocol") not in issues(model, CASE | {SETTINGS: TRAINED, f"adc_{SETTINGS}": other})


@pytest.mark.parametrize(
    ("values", "fault"), [(None, "every value is empty"), (0, "marked as missing"), ("x" * 600, "at most 256")]
)
def test_a_protocol_column_that_cannot_be_checked_is_refused(values, fault):
    with pytest.raises(cytorisk.InputError, match=fault):
        train_frame(CASES.assign(setting=values), protocol="setting", missing=0)


def test_unreadable_settings_in_several_columns_give_one_caution():
    table = CASES.drop(columns=SETTINGS).assign(**{f"{SETTINGS}.binWidth": 25, f"{SETTINGS}.label": 1})
    assert sum("could not be read" in caution for caution in train_frame(table).card["cautions"]) == 1
