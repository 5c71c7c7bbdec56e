PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin

.PHONY: test demo install

test: $(VENV)/.tools
	"$(BIN)/ruff" check .
	"$(BIN)/mypy"
	OMP_NUM_THREADS=1 "$(BIN)/pytest" --numprocesses auto --maxprocesses 8 --dist worksteal

demo: install
	"$(BIN)/scons" -Q -C book/obnshear/demo
	@echo "The figure is book/obnshear/demo/Fig/demo.png"

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv "$(VENV)"
	"$(BIN)/pip" install --quiet -c constraints.txt -e ".[model]"
	touch "$@"

# Apart, because one of the tests' oracles needs a C compiler and nothing else does.
$(VENV)/.tools: $(VENV)/.installed
	"$(BIN)/pip" install --quiet -c constraints.txt -e ".[model,test]"
	touch "$@"
