import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import NAMES, X, as_text, as_workbook, expected, named, parse_csv, run, table_rows

BODY = json.dumps({"features": named(radius_worst=17)})
TABLE = as_text(table_rows(X[:4], id="abcd", ward="1234")).encode()


def faults(response, status):
    assert response.status_code == response.json()["status"] == status
    assert response.headers["content-type"] == "application/problem+json"
    return [(issue["field"], issue["code"]) for issue in response.json()["errors"]]


def test_the_card_holds_the_reports_facts_and_no_fit(server):
    card = server.http.get("/model").json()
    assert "not a certified" in card["intended_use"]
    assert "one centre" in card["limits"][0]
    assert all(figure["low"] < figure["estimate"] < figure["high"] for figure in card["performance"].values())
    assert "bootstrap_fits" not in card


@pytest.mark.parametrize(
    ("value", "code"),
    [
        *((text, "not_a_number") for text in ("true", "false", "[17]", '"1_7"', '"NaN"')),
        *((text, "not_finite") for text in ("NaN", "Infinity", "-Infinity", "1e999", "9" * 400)),
        ("null", "empty_value"),
        ('"17,0"', "ambiguous_number"),
    ],
)
def test_what_is_not_a_number_is_refused(server, value, code):
    response = server.http.post("/predict", content=BODY.replace(": 17,", f": {value},"))
    assert faults(response, 422) == [("radius_worst", code)]


@pytest.mark.parametrize(
    ("features", "errors"),
    [
        (named(area_mean=-520.125), [("area_mean", "negative_value")]),
        (named(area_worst=614900.125), [("area_worst", "impossible_shape")]),
        (named(age=50.125), [("age", "unknown_feature")]),
        (dict(list(named().items())[1:]), [("radius_mean", "missing_feature")]),
        (named() | {"Mean Area": 520.125}, [("area_mean", "duplicate_feature")]),
        (X[0, :29].tolist(), [("features", "wrong_length")]),
        (None, [("features", "wrong_type")]),
        (named(area_se="a.125", texture_se=-0.125), [("area_se", "not_a_number"), ("texture_se", "negative_value")]),
    ],
)
def test_errors_name_every_field_and_repeat_no_value(server, features, errors):
    response = server.http.post("/predict", json={"features": features})
    assert faults(response, 422) == errors
    assert ".125" not in response.text


def test_a_misspelt_name_gets_the_nearest(server):
    response = server.http.post("/predict", content=BODY.replace("concavity_mean", "concavty_mean"))
    assert faults(response, 422) == [("concavty_mean", "unknown_feature"), ("concavity_mean", "missing_feature")]
    assert "nearest name is concavity_mean" in response.text


@pytest.mark.parametrize(
    ("path", "body", "status", "code"),
    [
        ("/predict", BODY.replace(": 17,", ': 17, "radius_worst": 13.5,'), 400, "duplicate_key"),
        ("/predict", BODY[:-1], 400, "invalid_json"),
        ("/predict", "", 400, "invalid_json"),
        ("/predict", "[" * 100_000, 400, "too_deep"),
        ("/predict", "[" * 17 + "]" * 17, 400, "too_deep"),
        ("/predict", "[" * 16 + "]" * 16, 422, "wrong_type"),
        ("/predict", "{}", 422, "missing_field"),
        ("/predict", '{"threshold": 0.5,' + BODY[1:], 422, "unknown_field"),
        ("/predict", '{"id": true,' + BODY[1:], 422, "invalid_id"),
        ("/predict/batch", '{"cases": []}', 422, "no_cases"),
        ("/predict/batch", '{"cases": {}}', 422, "wrong_type"),
        ("/predict/batch", json.dumps({"cases": [0] * 10_001}), 413, "too_many_cases"),
        ("/predict/batch", '{"cases": [' + "[]," * 3_000_000, 413, "too_many_cases"),
        ("/predict/batch", as_text(table_rows(np.tile(X, (18, 1)))), 413, "too_many_cases"),
        ("/predict/batch", as_text(table_rows(-X)), 422, "impossible_table"),
        ("/predict/batch?detail=perhaps", TABLE, 422, "invalid_parameter"),
        ("/model", "", 405, "method_not_allowed"),
        ("/predict/", BODY, 404, "not_found"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_request_gets_a_problem_document(server, path, body, status, code):
    assert faults(server.http.post(path, content=body), status)[0][1] == code


def test_a_compressed_body_is_refused_as_such(server):
    response = server.http.post("/predict", content=BODY, headers={"Content-Encoding": "gzip"})
    assert faults(response, 415) == [(None, "unsupported_encoding")]


SAME = {
    **{text: BODY.replace(": 17,", f": {text},") for text in ("17.0", "1.7e1", '"17.0"')},
    "mark": "\ufeff" + BODY,
    "utf-16": BODY.encode("utf-16"),
    "order": json.dumps({"features": named(radius_worst=17)}, sort_keys=True),
    "array": json.dumps({"features": list(named(radius_worst=17).values())}),
    "spelling": BODY.replace("radius_worst", "Worst Radius"),
    "padded": BODY + " " * 100_000,
}


@pytest.mark.parametrize("form", SAME)
def test_the_same_case_in_another_form_gets_the_same_answer_with_no_content_type(server, form):
    plain = server.http.post("/predict", content=BODY, headers={"Content-Type": "application/json"})
    assert plain.json()["malignancy_probability"] == pytest.approx(expected(list(named(radius_worst=17).values())))
    assert server.http.post("/predict", content=SAME[form]).content == plain.content


def test_zero_concavity_is_scored(server):
    cases = [{"features": row} for row in X[X[:, 6] == 0].tolist()]
    results = server.http.post("/predict/batch", json={"cases": cases}).json()["results"]
    assert [result["classification"] for result in results] == ["benign"] * 13


@pytest.mark.parametrize("case_id", ["007", 7, 2**70, "", "<b>é\n", '\\"' + "[" * 40])
def test_an_id_comes_back_as_sent(server, case_id):
    assert server.http.post("/predict", json={"id": case_id, "features": named()}).json()["id"] == case_id


@pytest.mark.parametrize("length", [50_000_000, None], ids=["sized", "chunked"])
def test_50_mb_is_refused_before_it_has_all_been_sent(server, length):
    with server.start_post("/predict/batch", length) as connection:
        if length is None:
            connection.sendall(b"%x\r\n" % 50_000_000 + bytes(17 * 2**20))
        assert connection.recv(12) == b"HTTP/1.1 413"


def test_a_client_that_sends_all_50_mb_still_reads_the_refusal(server):
    assert faults(server.http.post("/predict", content=bytes(50_000_000)), 413) == [(None, "body_too_large")]


def test_bad_cases_in_a_batch_cost_only_themselves(server):
    cases = [{"id": 1, "features": named(area_se=True)}, "text", {"id": 3, "features": named()}]
    first, second, third = server.http.post("/predict/batch?detail=false", json={"cases": cases}).json()["results"]
    assert (list(first), first["id"], second["errors"][0]["code"]) == (["id", "errors", "status"], 1, "wrong_type")
    assert set(third) == {
        "id",
        "model_id",
        "malignancy_probability",
        "classification",
        "threshold",
        "warnings",
        "status",
    }


@pytest.mark.parametrize(
    "table", [TABLE, as_workbook(Cases=table_rows(X[:4], id="abcd", ward="1234"))], ids=["csv", "xlsx"]
)
@pytest.mark.parametrize("how", ["body", "form"])
def test_a_table_gets_the_command_lines_answers(server, table, how):
    upload = {"content": table} if how == "body" else {"files": {"file": ("cases", table)}}
    reply = server.http.post("/predict/batch?echo=true", **upload).json()
    assert reply["notes"] == ["ignored: 'ward'"]
    assert [result["features"] for result in reply["results"]] == [named(row) for row in range(4)]
    as_csv = server.http.post("/predict/batch", headers={"Accept": "application/json;q=0.5, text/csv"}, **upload)
    assert as_csv.content == run("predict", "-", input=table).stdout_bytes


def test_a_tables_charset_is_honoured(server):
    table = as_text(table_rows(X[:1], id=["Юля"])).encode("cp1251")
    headers = {"Content-Type": "text/csv; charset=windows-1251", "Accept": "text/csv"}
    assert parse_csv(server.http.post("/predict/batch", content=table, headers=headers).text)[0]["id"] == "Юля"


def test_a_form_files_charset_is_honoured_and_half_a_character_is_no_id(server):
    def first(content, charset):
        upload = {"file": ("a.csv", content, f"text/csv; charset={charset}")}
        return server.http.post("/predict/batch", files=upload).json()["results"][0]

    assert first(as_text(table_rows(X[:1], id=["Юля"])).encode("cp1251"), "cp1251")["id"] == "Юля"
    assert first(as_text(table_rows(X[:1], id=["\\ud800"])), "unicode_escape")["errors"][0]["code"] == "invalid_id"


def test_a_mostly_impossible_json_batch_is_scored_with_a_note_and_a_bounded_reply(server):
    cases = [{"features": row} for row in (-X).tolist()] + [{"features": named()}]
    reply = server.http.post("/predict/batch", json={"cases": cases}).json()
    assert [len(result.get("errors", ())) for result in reply["results"]][::284] == [30, 3, 3]
    assert "malignancy_probability" in reply["results"][-1]
    assert "most cases have impossible values" in reply["notes"][0]


def test_a_form_must_hold_exactly_one_file(server):
    response = server.http.post("/predict/batch", files={"one": ("a", TABLE), "two": ("b", TABLE)})
    assert faults(response, 422) == [(None, "unreadable_table")]


JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(st.characters(), max_size=5),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["id", "features", "cases", *NAMES[:2]]), inner),
)


@pytest.mark.usefixtures("slow")
@settings(max_examples=400)
@given(
    path=st.sampled_from(["/predict", "/predict/batch?echo=true"]),
    body=st.binary()
    | JSON_VALUES.map(json.dumps)
    | st.builds(
        lambda name, value: json.dumps({"features": named() | {name: value}}), st.sampled_from(NAMES), JSON_VALUES
    ),
    kind=st.sampled_from(["", "text/csv; charset=hex", "multipart/form-data", "multipart/form-data; boundary=0"]),
)
def test_arbitrary_bodies_never_give_a_500(server, path, body, kind):
    response = server.http.post(path, content=body, headers={"Content-Type": kind})
    assert response.status_code in (200, 400, 422)
    assert response.is_success or response.json()["errors"]


@pytest.mark.parametrize("path", ["/", "/docs", "/openapi.json", "/model", "/model/coefficients", "/metrics", "/v2"])
def test_head_works_wherever_get_does(server, path):
    head, get = server.http.head(path), server.http.get(path)
    assert (head.status_code, head.content, head.headers["content-type"]) == (200, b"", get.headers["content-type"])
    assert server.http.put(path).headers["allow"] == "GET, HEAD"


@pytest.mark.parametrize(
    ("accept", "kind"),
    [
        ("text/csv;q=0.1, */*", "application/json"),
        ("text/csv, */*", "text/csv"),
        ("text/*", "text/csv"),
        ("application/json, text/csv", "application/json"),
        ("text/csv;charset=utf-8;q=0.9, application/*;q=0.2", "text/csv"),
        ("text/csv;q=0", "application/json"),
        ("text/html, */*;q=0.8", "application/json"),
    ],
)
def test_the_accept_header_is_weighed_with_its_wildcards(server, accept, kind):
    response = server.http.post("/predict/batch", content=TABLE, headers={"Accept": accept})
    assert response.headers["content-type"].startswith(kind)
