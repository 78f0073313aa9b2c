"""The client against real servers, and the input that it shares with a loaded model."""

import io
import socket
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_breast_cancer

import cytorisk
from tests.servers import Server, free_port, wait_until
from tests.support import NAMES, X, expected, named, run, write_own_model

FRAME = load_breast_cancer(as_frame=True).frame
MODEL = cytorisk.load_model()
REFUSALS = (cytorisk.InputError, cytorisk.ServiceError)


@pytest.fixture(params=["model", "client"])
def predictor(request, server):
    with cytorisk.Client(server.url) as client:
        yield client if request.param == "client" else MODEL


FORMS = {
    "dict": dict(reversed(named().items())),
    "tuple": tuple(X[81]),
    "array": X[81],
    "decimals": [Decimal(str(value)) for value in X[81]],
    "pandas row": FRAME.iloc[81, ::-1],
    "unnamed row": pd.Series(X[81]),
    "named tuple": next(pd.DataFrame([named()]).iloc[:, ::-1].itertuples()),
    "record": FRAME.iloc[:, ::-1].to_records()[81],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_case_gives_the_same_typed_answer(predictor, form):
    case = predictor.predict(FORMS[form], id=np.int64(7))
    assert case == MODEL.predict(X[81].tolist(), id=7)
    assert case.malignancy_probability == pytest.approx(expected(X[81]))


def test_a_data_frame_is_matched_by_name_and_a_bad_row_costs_only_itself(predictor):
    frame = FRAME.iloc[:3, ::-1].assign(id=[11, 12, 13]).convert_dtypes()
    frame.loc[1, "mean texture"] = pd.NA
    first, refused, last = predictor.predict(frame)
    assert [first.malignancy_probability, last.malignancy_probability] == pytest.approx(expected(X[[0, 2]]))
    assert isinstance(refused, cytorisk.Refusal)
    assert (refused.id, refused.errors[0].field, refused.errors[0].code) == (12, "texture_mean", "empty_value")


def test_an_id_index_is_used(predictor):
    assert [case.id for case in predictor.predict(FRAME[:2].assign(id=["a", "b"]).set_index("id"))] == ["a", "b"]


def test_one_case_is_not_taken_for_a_batch(predictor):
    with pytest.raises(cytorisk.InputError, match="list of cases"):
        predictor.predict_batch(named())


def test_a_malformed_key_is_refused_without_being_quoted():
    with pytest.raises(ValueError, match="api_key contains") as refusal:
        cytorisk.Client("http://127.0.0.1", "two secrets")
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize("form", [np.array, partial(pd.DataFrame, columns=NAMES)])
def test_a_mostly_impossible_table_is_refused_whole(predictor, form):
    with pytest.raises(cytorisk.InputError, match="2 of 3 rows"):
        predictor.predict(form(X[:3] * [[1], [-1], [-1]]))


@pytest.mark.parametrize(
    ("features", "code"),
    [
        (named(area_se=np.True_), "not_a_number"),
        (named(area_se=np.nan), "not_finite"),
        (named(age=50), "unknown_feature"),
        (X[81, :29], "wrong_length"),
        (set(X[81]), "wrong_type"),
        (FRAME.iloc[81, 1:], "missing_feature"),
    ],
)
def test_a_refusal_is_a_typed_error(predictor, features, code):
    with pytest.raises(REFUSALS) as refusal:
        predictor.predict(features)
    assert [issue.code for issue in refusal.value.errors] == [code]


def test_batches_are_split_to_the_servers_limits_with_a_key_and_a_prefix():
    with Server(max_cases=100, max_body_bytes=12_000, api_keys="k1", root_path="/lab") as server:
        with cytorisk.Client(f"{server.url}/lab", "k1\n") as client:
            assert client.predict(X) == MODEL.predict(X)
        with cytorisk.Client(server.url, "k2") as client, pytest.raises(cytorisk.ServiceError) as refusal:
            client.predict(X[0])
        assert refusal.value.status == refusal.value.problem["status"] == 401


def test_a_call_outlives_a_restart():
    port = free_port()
    with cytorisk.Client(f"http://127.0.0.1:{port}", retries=12) as client, ThreadPoolExecutor() as pool:
        with Server(port=port) as server:
            before = client.predict(X[0])
            server.process.kill()
        call = pool.submit(client.predict, X[0])
        with Server(port=port):
            assert call.result() == before


@pytest.mark.usefixtures("slow")
def test_503_is_retried_a_bounded_number_of_times():
    with Server(max_uploads=1) as server, ThreadPoolExecutor() as pool:
        stalled = server.start_post("/predict/batch", 10**6, "Expect: 100-continue")
        assert b" 100 " in stalled.recv(100)
        with cytorisk.Client(server.url, retries=1) as client, pytest.raises(cytorisk.ServiceError, match="503"):
            client.predict(X)
        assert server.metric("requests_total", status="503") == 2
        with cytorisk.Client(server.url) as client:
            call = pool.submit(client.predict, X)
            wait_until(lambda: server.metric("requests_total", status="503") > 2)
            stalled.close()
            assert len(call.result()) == 569


def test_no_answer_is_a_typed_error():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        with cytorisk.Client(url, timeout=0.2) as client, pytest.raises(cytorisk.UnreachableError, match="timed out"):
            client.predict(X[0])
    with cytorisk.Client(url, retries=1) as client, pytest.raises(cytorisk.UnreachableError, match="refused"):
        client.predict(X[0])


def test_a_frame_comes_back_as_a_frame_with_its_index_and_the_commands_columns(predictor):
    frame = FRAME.iloc[[81, 0, 19]].assign(id=["=a", "b", "c"]).set_axis([30, 10, 10])
    frame.iloc[1, 0], frame.iloc[2, 21] = np.nan, 70
    results = predictor.predict_frame(frame)
    written = pd.read_csv(io.StringIO(run("predict", "-", input=frame.to_csv(index=False)).stdout))
    assert (list(results.columns), list(results.index)) == (list(written.columns), [30, 10, 10])
    assert (list(results.id), set(results.model_id)) == (["=a", "b", "c"], {MODEL.model_id})
    assert results.malignancy_probability.iloc[0] == pytest.approx(expected(X[81]))
    for column in ("malignancy_probability", "interval_low", "interval_high"):
        assert results[column].tolist() == pytest.approx(written[column].tolist(), nan_ok=True)
    assert results.borderline.iloc[0]
    assert "[empty_value]" in results.error.iloc[1]
    assert "[outside_training_range]" in results.warnings.iloc[2]


def test_a_client_takes_the_features_from_the_service(tmp_path):
    write_own_model(tmp_path / "own.json", ["a", "B µm", "c"])
    frame = pd.DataFrame({"c": X[:3, 29], "note": "x", "b µM": X[:3, 28], "a": X[:3, 27]})
    wanted = pytest.approx(expected(X[:3, 27:], tmp_path / "own.json"))
    model = cytorisk.load_model(tmp_path / "own.json")
    assert (model.features, MODEL.features) == (("a", "B µm", "c"), tuple(NAMES))
    with Server(model=tmp_path / "own.json") as server, cytorisk.Client(server.url) as client:
        for predictor in (client, model):
            assert predictor.predict_frame(frame).malignancy_probability.tolist() == wanted
            assert [predictor.predict(frame.iloc[k]).malignancy_probability for k in range(3)] == wanted
            with pytest.raises(cytorisk.InputError, match="3 of 3 rows contain values far outside the training range"):
                predictor.predict(X[:3, 27:] * 1000)
