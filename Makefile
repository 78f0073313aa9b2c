PYTHON ?= python3
BIN := .venv/bin
SERVING := .venv/ready-serve
TRAINING := .venv/ready-train
READY := .venv/ready-dev
TRAINING_ONLY := jinja2 joblib matplotlib numba pandas scipy

.PHONY: serve train test quick lint install model pins benchmark
.PHONY: wheel-check lowest-check proxy-check record-check client-check compose-check pacs-check container soak

serve: $(SERVING)
	$(BIN)/cytorisk serve

train: $(TRAINING)
	$(BIN)/cytorisk train --out build/model

# In the folders' order, one worker has compiled the solver before the other needs it.
test: $(READY)
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

quick: $(READY)
	$(BIN)/pytest --numprocesses 2 --quick -rfE

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(READY)

# Serving imports few of the installed modules, so it starts sooner if pip does not compile them all.
$(SERVING): PIP_OPTIONS := --no-compile

# Each command installs only the pins that it needs.
.venv/ready-%: requirements/%.txt pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check $(PIP_OPTIONS) --no-deps --requirement $< --editable .
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# Regenerates the bundled model.
model: train
	cp build/model/model.json cytorisk/model.json

# Needs uv. UPGRADE=--upgrade moves the pins forward.
COMPILE := uv pip compile pyproject.toml --quiet --universal --python-version 3.15 --no-header --no-annotate
pins:
	$(COMPILE) --all-extras --group dev $(UPGRADE) -o requirements/dev.txt
	$(COMPILE) -c requirements/dev.txt -o requirements/train.txt
	printf '%s\n' $(TRAINING_ONLY) | $(COMPILE) -c requirements/dev.txt --excludes /dev/stdin -o requirements/serve.txt
	grep '^psycopg' requirements/dev.txt > requirements/postgresql.txt

DEPLOYMENT := $(BIN)/pytest -m deployment tests/deployment
wheel-check: $(READY)
	$(DEPLOYMENT)/test_install.py

lowest-check: $(READY)
	$(DEPLOYMENT)/test_lowest.py

record-check: $(READY)
	$(DEPLOYMENT)/test_postgresql.py

client-check: $(READY)
	$(BIN)/pytest -m deployment tests/clients

proxy-check: $(READY)
	$(DEPLOYMENT)/test_proxy.py

compose-check container: $(READY)
	$(DEPLOYMENT)/test_compose.py

pacs-check: $(READY)
	$(DEPLOYMENT)/test_pacs.py

soak: $(READY)
	$(DEPLOYMENT)/test_soak.py --capture=no

benchmark: $(READY)
	$(BIN)/python -m benchmarks $(ONLY)
