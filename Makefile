PYTHON ?= $(shell for python in python3 python3.13 python3.12 python3.11; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$python && break; done)
BIN := .venv/bin
READY := .venv/ready
LOCK := deploy/requirements.lock

.PHONY: demo quick test lint soak bench bench-memory accuracy closed-loop picture lock

demo: $(READY)
	@$(BIN)/mfdstream demo

quick: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile -m "not slow" \
		tests/models tests/stream tests/formats

test: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

soak: $(READY)
	PYTHONPATH=tests $(BIN)/python -m faults.soak

bench: $(READY)
	PYTHONPATH=tests $(BIN)/python -m bench $(PARTS)

bench-memory: $(READY)
	PYTHONPATH=tests $(BIN)/python -m bench.long_history

# SUMO is large, and nothing else needs it.
accuracy: $(READY)
	$(BIN)/pip install --quiet --disable-pip-version-check eclipse-sumo==1.28.0
	PYTHONPATH=tests OMP_NUM_THREADS=1 $(BIN)/python -m accuracy $(PARTS)

closed-loop: $(READY)
	$(BIN)/pip install --quiet --disable-pip-version-check eclipse-sumo==1.28.0 libsumo==1.28.0
	PYTHONPATH=tests:deploy OMP_NUM_THREADS=1 $(BIN)/python -m closed_loop

picture: $(READY)
	PYTHONPATH=tests $(BIN)/python -m rig.demo_picture

lock: $(READY)
	$(BIN)/uv pip compile --quiet pyproject.toml --extra demo --group dev \
		--universal --python-version 3.11 --no-annotate --custom-compile-command "make lock" -o $(LOCK)

$(READY): $(LOCK) pyproject.toml
	@test -n "$(PYTHON)" || { echo "mfdstream needs Python 3.11 or later; name one with PYTHON=..." >&2; exit 1; }
	@echo "Installing into .venv, which takes about a minute the first time" >&2
	@$(PYTHON) -m venv .venv
	@# uv is several times as quick. pip knows the user's own mirrors, so it has the last word.
	@$(BIN)/pip install --quiet --disable-pip-version-check --constraint $(LOCK) uv
	@$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -r $(LOCK) 2>/dev/null || true
	@$(BIN)/pip install --quiet --disable-pip-version-check -r $(LOCK)
	@$(BIN)/pip install --quiet --disable-pip-version-check --no-deps --no-build-isolation -e .
	@touch $@
