"""`make compose-check`: the manual's commands as printed, on a local Docker engine or else on a private Podman."""

import json
import os
import re
import secrets
import shutil
import tempfile
from base64 import b64decode
from contextlib import contextmanager
from pathlib import Path

import pytest
import yaml

import cytorisk
from service.state.settings import ServiceSettings
from tests.deployment.containers.engines import local_docker, private_podman
from tests.deployment.containers.manual import Operator, last_reply, sections
from tests.servers import wait_until
from tests.support import QUICK, ROOT, X, expected, named, parse_csv, write_other_model

pytestmark = pytest.mark.deployment

START = "Start the service"
TRAIN = "Train and serve your own model"
KEYS = "Keys"
RECORD = "The record"
STOP = "Stop the service"
REPLICAS = "Replicas with PostgreSQL"
SINGLE, PROXY = "http://127.0.0.1:8000", "http://127.0.0.1:8080"
REQUEST, WITH_KEY = "-d @examples/request-radiomics.json", '-H "Authorization: Bearer $KEY"'
EVERY_PROFILE = "docker compose --profile train --profile replicas --profile postgresql"
EXEC = "docker compose exec -T"
PROJECT = f"cytorisk-check-{secrets.token_hex(4)}"


@pytest.fixture(scope="module")
def podman():
    if local_docker() and not os.environ.get("CI") and not (shutil.which("podman") and os.geteuid() == 0):
        pytest.skip("the Kubernetes manifest needs Podman and root")
    with private_podman() as engine:
        yield engine


@pytest.fixture(scope="module")
def engine(request):
    docker = local_docker()
    yield docker or request.getfixturevalue("podman")
    if docker:
        with new_operator(docker) as operator:
            operator.run(f"{EVERY_PROFILE} down --rmi local")


@contextmanager
def new_operator(engine):
    # Only their owner can enter pytest's own folders.
    with tempfile.TemporaryDirectory() as folder:
        operator = Operator(engine, PROJECT, Path(folder))
        try:
            yield operator
        finally:
            operator.run(f"{EVERY_PROFILE} down --volumes")


@pytest.fixture
def operator(engine):
    with new_operator(engine) as new:
        yield new


def place_model(operator):
    """A model of the WDBC features that is not the bundled one. Returns its path."""
    operator.run("mkdir models")
    path = operator.clone / "models/model.json"
    write_other_model(path)
    (operator.clone / "examples/request-radiomics.json").write_text(json.dumps({"id": "007", "features": named()}))
    return path


def built(operator, service):
    """The name of the service's image, which an earlier test may have built."""
    image = f"{PROJECT}-{service}"
    operator.run(f"docker image inspect {image} || docker compose build {service}")
    return image


def configuration(operator, name):
    """Of an image or a container."""
    return json.loads(operator.run(f"docker inspect {name}").stdout)[0]["Config"]


def health_check(operator, service):
    """Without systemd, Podman does not run this by itself."""
    return " ".join(configuration(operator, f"$(docker compose ps --quiet {service})")["Healthcheck"]["Test"][1:])


def exported(operator):
    rows = parse_csv((operator.clone / "cases.csv").read_text())
    return [(row["id"], row["caller"], float(row["malignancy_probability"])) for row in rows]


def test_no_compose_command_of_the_manual_is_left_out():
    with_compose = {heading for heading, blocks in sections().items() if "docker compose" in "".join(blocks)}
    assert with_compose == {START, TRAIN, KEYS, RECORD, STOP, REPLICAS}


def test_every_setting_reaches_every_serving_container(operator):
    values = {f"CYTORISK_{name.upper()}": name for name in ServiceSettings.model_fields.keys() - {"host", "port"}}
    lines = [f"{name}={value}" for name, value in values.items()]
    (operator.clone / ".env").write_text("\n".join([*lines, "CYTORISK_HOST=127.0.0.2", "CYTORISK_PORT=9000"]))
    services = yaml.safe_load(operator.run(f"{EVERY_PROFILE} config").stdout)["services"]
    for name in ("cytorisk", "replica-1", "replica-2"):
        assert values.items() <= services[name]["environment"].items()
    for name in ("cytorisk", "proxy"):
        assert [(port["host_ip"], port["published"]) for port in services[name]["ports"]] == [("127.0.0.2", "9000")]
    assert {service["pull_policy"] for service in services.values() if "build" in service} == {"never"}
    assert {service["logging"]["options"]["max-size"] for service in services.values()} == {"20m"}


def test_the_example_explains_every_variable_that_only_compose_reads():
    read = set(re.findall(r"\$\{(\w+)", (ROOT / "docker-compose.yml").read_text()))
    shown = set(re.findall(r"^#(CYTORISK_\w+)=", (ROOT / ".env.example").read_text(), re.MULTILINE))
    assert shown <= read
    assert read - shown <= {f"CYTORISK_{name.upper()}" for name in ServiceSettings.model_fields}


def test_a_first_deployment_serves_an_own_model_with_keys_and_a_record(operator):
    (started,) = operator.follow(START)
    assert last_reply(started)["model_id"] == cytorisk.load_model().model_id
    assert "Pulling" not in started.stderr

    trained, served = operator.follow(TRAIN)
    assert "Compiling the solver" not in trained.stderr
    assert (operator.clone / "models/report.html").stat().st_uid == operator.engine.user
    model = cytorisk.load_model(operator.clone / "models/model.json")
    case = json.loads((ROOT / "examples/request-radiomics.json").read_text())
    probability = model.predict(case["features"]).malignancy_probability
    assert last_reply(served)["malignancy_probability"] == pytest.approx(probability)

    operator.follow(KEYS)
    (recorded,) = operator.follow(RECORD)
    assert last_reply(recorded)["model_id"] == model.model_id
    assert operator.status(f"{SINGLE}/predict", REQUEST) == 401
    row = (case["id"], "ward-7", last_reply(recorded)["malignancy_probability"])
    assert exported(operator) == [row]

    operator.follow(STOP)
    assert operator.status(f"{SINGLE}/health/ready") == 0
    operator.follow(RECORD)
    assert exported(operator) == [row, row]

    operator.run("echo 'ward-8 another-key-0123456789' > secrets/new; mv secrets/new secrets/keys")
    wait_until(lambda: operator.status(f"{SINGLE}/model", WITH_KEY) == 401)
    assert operator.status(f"{SINGLE}/model", "-H 'Authorization: Bearer another-key-0123456789'") == 200


def test_the_replicas_share_a_record_and_the_proxy_follows_them(operator):
    path = place_model(operator)
    operator.follow(START)
    operator.run('echo "CYTORISK_USER=$(id -u):$(id -g)" >> .env; echo CYTORISK_MODELS=./models >> .env')
    operator.run("echo CYTORISK_MODEL=/models/model.json >> .env")
    operator.follow(KEYS)
    start, restart_export_and_stop = sections()[REPLICAS]
    probability = last_reply(operator.run(start))["malignancy_probability"]
    assert probability == pytest.approx(expected(X[81], path))
    assert operator.status(f"{PROXY}/predict", REQUEST) == 401
    assert operator.status(f"{SINGLE}/health/ready") == 0
    superusers = f"{EXEC} postgresql psql -Atc 'SELECT rolname FROM pg_roles WHERE rolsuper'"
    assert operator.run(superusers).stdout == "postgres\n"

    operator.run(f"{EXEC} replica-1 {health_check(operator, 'replica-1')}")

    # The proxy starts while neither name resolves, and then has to find each replica by itself.
    operator.run("docker compose stop replica-1 replica-2; docker compose restart --no-deps proxy")
    for replica in ("replica-2", "replica-1"):
        wait_until(lambda: operator.status(f"{PROXY}/health/ready") == 503)
        operator.run(f"docker compose start {replica}")
        wait_until(lambda: operator.status(f"{PROXY}/health/ready") == 200)
        assert operator.status(f"{PROXY}/predict", f"{REQUEST} {WITH_KEY}") == 200
        operator.run(f"docker compose stop {replica}")

    operator.run(restart_export_and_stop)
    assert exported(operator) == 3 * [("007", "ward-7", probability)]
    assert operator.run(f"{EVERY_PROFILE} ps --all --quiet").stdout == ""


def test_the_default_user_trains_on_another_processor_and_serves_from_the_named_volumes(operator):
    arguments = " ".join([*configuration(operator, built(operator, "train"))["Cmd"], *QUICK])
    trained = operator.run(f"docker compose run --rm -e NUMBA_CPU_NAME=generic train {arguments}")
    assert "Compiling the solver" in trained.stderr

    operator.run("CYTORISK_MODEL=/models/model.json CYTORISK_RECORD=/records/record.db docker compose up --detach")
    wait_until(lambda: operator.status(f"{SINGLE}/health/ready") == 200)
    assert operator.run(f"{EXEC} cytorisk id -u").stdout == "10001\n"
    operator.run(f"{EXEC} cytorisk cat /models/model.json > model.json")
    case = json.dumps({"id": "007", "features": named()})
    probability = last_reply(operator.run(f"curl -fsS {SINGLE}/predict -d '{case}'"))["malignancy_probability"]
    assert probability == pytest.approx(expected(X[81], operator.clone / "model.json"))
    operator.run(f"{EXEC} cytorisk cytorisk records > cases.csv")
    assert exported(operator) == [("007", "", probability)]

    check = health_check(operator, "cytorisk")
    operator.run(f"{EXEC} cytorisk {check}")
    assert operator.attempt(f"{EXEC} -e CYTORISK_PORT=8001 cytorisk {check}").returncode == 1
    operator.run("docker compose stop")
    assert "Application shutdown complete" in operator.run("docker compose logs cytorisk").stdout


def test_a_service_that_is_still_starting_stops_without_being_killed(operator):
    operator.run("docker compose up --detach; docker compose stop")
    assert operator.run("docker compose ps --all --format {{.ExitCode}}").stdout.strip() in {"0", "143"}


def in_image(operator, image, command, options=""):
    """What the command prints, and then its status. With `--rm`, Podman 4.3 does not tell the client the status."""
    run = f"docker run --rm --network none --cap-drop ALL {options} --entrypoint sh {image}"
    return operator.run(f"{run} -c '{command} 2>&1; echo status $?'").stdout.splitlines()


def test_the_serving_image_has_no_training_libraries_and_says_so(operator):
    image = built(operator, "cytorisk")
    installed = {line.partition("==")[0] for line in in_image(operator, image, "pip list --format=freeze")}
    assert "fastapi" in installed
    assert not installed & {"numba", "scipy", "matplotlib", "pandas", "joblib", "psycopg"}
    refusal = in_image(operator, image, "cytorisk train")
    assert "use the image cytorisk-train" in refusal[0]
    assert refusal[-1] == "status 2"


def test_only_the_images_user_and_group_0_can_use_the_records_folder(operator):
    image = built(operator, "cytorisk")
    assert in_image(operator, image, "touch /records/a && id -u") == ["10001", "status 0"]
    assert in_image(operator, image, "touch /records/a /models/a", "--user 1000650000:0") == ["status 0"]
    assert "Permission denied" in in_image(operator, image, "ls /records", "--user 5000:5000")[0]


def test_the_kubernetes_manifest_serves_the_secrets_model_behind_its_keys(podman):
    with new_operator(podman) as operator:
        path = place_model(operator)
        operator.run("mkdir secrets; KEY=$(openssl rand -hex 32); echo $KEY > secrets/keys")
        create, apply = sections()["Kubernetes"][0].splitlines()
        secret = yaml.safe_load(operator.run(f"{create} --dry-run=client --output=yaml").stdout)
        manifest = (ROOT / apply.removeprefix("kubectl apply --filename ")).read_text()
        deployment, service = yaml.safe_load_all(manifest)
        template = deployment["spec"]["template"]
        (container,) = template["spec"]["containers"]
        assert service["spec"]["selector"] == template["metadata"]["labels"]

        operator.run(f"docker tag {built(operator, 'cytorisk')} {container['image']}")
        if "version 4.3." in podman.podman("--version"):  # it mounts a Secret without decoding its base64
            secret["data"] = {name: b64decode(text).decode() for name, text in secret["data"].items()}
        (operator.clone / "secret.yml").write_text(yaml.safe_dump(secret))
        podman.podman("secret", "create", secret["metadata"]["name"], operator.clone / "secret.yml")
        # Podman publishes each pod's port, so a second could not start.
        deployment["spec"]["replicas"] = 1
        (operator.clone / "play.yml").write_text(yaml.safe_dump_all([deployment, service]))
        podman.podman("kube", "play", operator.clone / "play.yml")
        name = podman.podman("ps", "--quiet", f"--filter=ancestor={container['image']}").strip()
        (network,) = json.loads(podman.podman("inspect", name))[0]["NetworkSettings"]["Networks"].values()
        url = f"http://{network['IPAddress']}:{service['spec']['ports'][0]['port']}"
        for probe in ("readinessProbe", "livenessProbe"):
            wait_until(lambda probe=probe: operator.status(url + container[probe]["httpGet"]["path"]) == 200)
        assert operator.status(f"{url}/predict", REQUEST) == 401
        answer = last_reply(operator.run(f"curl -fsS {url}/predict {REQUEST} {WITH_KEY}"))
        assert answer["malignancy_probability"] == pytest.approx(expected(X[81], path))
