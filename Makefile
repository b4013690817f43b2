# Each target sets up what it needs, in a virtual environment of its own.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := $(wildcard $(addprefix hglm/_core/*/*.,pyx pxd h c)) setup.py
NEW_VENV = $(PYTHON) -m venv $(1) && $(1)/bin/python -m pip install --quiet "pip>=25.1"

.PHONY: demo test lint vignettes bench test-checked test-lowest clean
.PRECIOUS: $(VENV)/.group-%

demo: $(VENV)/.group-demo
	$(BIN)/python vignettes/demo.py

test: $(VENV)/.group-test
	$(BIN)/pytest -q --numprocesses 2

# cython-lint looks for pycodestyle on the PATH.
lint: $(VENV)/.group-lint $(VENV)/.group-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/cython-lint hglm/_core/*/*.pyx hglm/_core/*/*.pxd
	$(BIN)/mypy

vignettes: $(VENV)/.group-vignettes
	for script in vignettes/*_*.py; do echo $$script; MPLBACKEND=Agg $(BIN)/python $$script >/dev/null || exit 1; done

# For example: make bench ARGS="rivals --only wide"
bench: $(VENV)/.group-bench
	$(BIN)/python -m benchmarks $(ARGS)

# The tests, on kernels built with bounds checks and AddressSanitizer. Needs GCC on Linux.
test-checked:
	$(call NEW_VENV,$(VENV)-checked)
	HGLM_CHECKED=1 $(VENV)-checked/bin/pip install --quiet . --group test
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so.6)" \
	ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc \
	$(VENV)-checked/bin/pytest -q --numprocesses 2 -W error::pytest.PytestUnraisableExceptionWarning $(ARGS)

# The tests, on the lowest version of everything that pyproject.toml names. Needs Python 3.11.
test-lowest:
	$(call NEW_VENV,$(VENV)-lowest)
	sed -nE '/^\[project\]/,/^\[tool/ s/.*"([a-z-]+)(\[.*\])?>=([0-9.]+)".*/\1==\3/p' pyproject.toml >$(VENV)-lowest/pins.txt
	$(VENV)-lowest/bin/pip install --quiet . --group test --constraint $(VENV)-lowest/pins.txt
	$(VENV)-lowest/bin/pytest -q --numprocesses 2 $(ARGS)

clean:
	rm -rf $(VENV) $(VENV)-checked $(VENV)-lowest build dist demo-output *.egg-info hglm/_core/*.so hglm/_core/*/*.so

$(VENV)/.built: pyproject.toml $(KERNELS)
	$(call NEW_VENV,$(VENV))
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.group-%: $(VENV)/.built
	$(BIN)/pip install --quiet --group $*
	touch $@
