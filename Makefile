PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin

.PHONY: test install

test: install
	"$(BIN)/ruff" check .
	"$(BIN)/mypy"
	"$(BIN)/pytest"

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv "$(VENV)"
	"$(BIN)/pip" install --quiet -c constraints.txt -e ".[test]"
	touch "$@"
