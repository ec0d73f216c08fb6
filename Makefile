PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
SOURCES := Cargo.toml Cargo.lock $(shell find rust -name '*.rs' -o -name Cargo.toml)

export PYO3_PYTHON := $(BIN)/python

.PHONY: build tools demo test lint lint-rust lint-python format docs bench validate signatures

build: $(VENV)/.built

tools: $(VENV)/.group-test $(VENV)/.group-lint $(VENV)/.group-docs

demo: build
	"$(BIN)/python" examples/demo.py

test: build $(VENV)/.group-test
	cargo test --release --locked --workspace
	"$(BIN)/python" -m pytest -q -n auto --dist worksteal

lint: lint-rust lint-python

lint-rust: $(VENV)/.created
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets --all-features -- -D warnings
	cd benchmarks/native && cargo fmt --check && cargo clippy --locked -- -D warnings

lint-python: build $(VENV)/.group-test $(VENV)/.group-lint
	"$(BIN)/ruff" check
	"$(BIN)/ruff" format --check
	"$(BIN)/mypy"
	"$(BIN)/python" -m mypy.stubtest pomprs._core
	"$(BIN)/lint-imports"

format: $(VENV)/.group-lint
	cargo fmt --all
	cd benchmarks/native && cargo fmt
	"$(BIN)/ruff" check --fix-only
	"$(BIN)/ruff" format

docs: build $(VENV)/.group-docs
	"$(BIN)/mkdocs" build --strict

bench: build $(VENV)/.group-test
	"$(BIN)/python" benchmarks/run.py $(WORKLOADS)

validate: build
	"$(BIN)/python" -m validation $(PARTS)

signatures: build
	"$(BIN)/python" tools/signatures.py

$(VENV)/.created:
	$(PYTHON) -m venv "$(VENV)"
	"$(BIN)/python" -m pip install --quiet "pip>=25.1" "maturin>=1.9,<2"
	touch $@

$(VENV)/.group-%: $(VENV)/.created pyproject.toml
	"$(BIN)/python" -m pip install --quiet --group $*
	touch $@

$(VENV)/.built: $(VENV)/.created pyproject.toml $(SOURCES)
	env -u CONDA_PREFIX VIRTUAL_ENV="$(abspath $(VENV))" "$(BIN)/maturin" develop --release --locked
	"$(BIN)/python" -m compileall -q python
	touch $@
