PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
TRAINING_ONLY := jinja2 joblib matplotlib numba pandas scipy

.PHONY: serve test lint install model pins wheel-check proxy-check container soak benchmark

serve: $(READY)
	$(BIN)/cytorisk serve

test: $(READY)
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(READY)

$(READY): pyproject.toml requirements/dev.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --requirement requirements/dev.txt
	$(BIN)/pip install --quiet --no-deps --editable .
	touch $@

# Regenerates the bundled model, and leaves its report in build/model.
model: $(READY)
	$(BIN)/cytorisk train --out build/model
	cp build/model/model.json cytorisk/model.json

# Needs uv. UPGRADE=--upgrade moves the pins forward.
COMPILE := uv pip compile pyproject.toml --quiet --universal --python-version 3.11 --no-header --no-annotate
pins:
	$(COMPILE) --all-extras --group dev $(UPGRADE) -o requirements/dev.txt
	$(COMPILE) -c requirements/dev.txt -o requirements/train.txt
	printf '%s\n' $(TRAINING_ONLY) | $(COMPILE) -c requirements/dev.txt --excludes /dev/stdin -o requirements/serve.txt

DEPLOYMENT := $(BIN)/pytest -m deployment tests/deployment
wheel-check: $(READY)
	$(DEPLOYMENT)/test_install.py

proxy-check: $(READY)
	$(DEPLOYMENT)/test_proxy.py

container: $(READY)
	$(DEPLOYMENT)/test_container.py

soak: $(READY)
	$(DEPLOYMENT)/test_soak.py --capture=no

benchmark: $(READY)
	$(BIN)/python -m benchmarks $(ONLY)
