# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
BUILT_FROM := pyproject.toml setup.py $(wildcard csrc/*)

# `make packages` builds the kernels three times more. These caches spare most of that work.
export CYTHON_CACHE_DIR ?= $(CURDIR)/build/cache
ifneq ($(shell command -v ccache),)
export CC := ccache $(CC)
endif

# Many tests start a process, which would compile eegkit again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test check sanitize packages docs bench clean

demo: .venv/installed
	$(BIN)/eegkit demo --overwrite

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses auto --dist loadfile

check: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy examples/eegkit-labfile/src
	$(BIN)/lint-imports

# The kernels' tests, on a build of their own with bounds checks and AddressSanitizer.
sanitize: .venv/installed-dev
	.ci/sanitize

# The sdist, the wheel, a git URL and the example plugin, each installed outside the checkout.
packages: .venv/installed-dev
	$(BIN)/pytest tests/packaging/test_*.py

# The manual as a site, in build/site. Any warning is an error. The variable hides the theme's end-of-life notice.
docs: .venv/installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# `make bench ONLY=gradient` runs one of them.
bench: .venv/installed-bench .venv-facetpy/installed
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf .venv .venv-facetpy build dist eegkit-demo *.egg-info
	find eegkit plugins -name '*.so' -delete

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: $(BUILT_FROM) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-%: $(BUILT_FROM) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@ .venv/installed

# FACETpy pins old versions, so it lives apart.
.venv-facetpy/installed:
	$(PYTHON) -m venv .venv-facetpy
	.venv-facetpy/bin/pip install --quiet 'facetpy>=2.0.2,<2.1'
	touch $@
