PYTHON ?= python3
BIN := .venv/bin
# The pins are complete, so pip has nothing to resolve.
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps $(PIP_ARGS)

.PHONY: demo test test-all coverage lint docs pins

demo: .venv/runtime.stamp
	@$(BIN)/metropace demo $(ARGS)

# Three processes suit two cores, because the tests over sockets mostly wait.
# They start the program many times, which is quicker with its bytecode kept.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder

# The quick tier. Its PATH has no system program, so a test that needs one fails on every machine alike.
test: .venv/dev.stamp
	PATH="$(CURDIR)/$(BIN)" $(PYTEST) -m "not slow" $(ARGS)

# Both tiers.
test-all: .venv/dev.stamp $(if $(shell command -v npm),tests/peers/node_modules/.package-lock.json)
	$(PYTEST) $(ARGS)

# Judges what `make test ARGS=--cov` measured. Each folder must reach the floor by itself.
coverage: .venv/dev.stamp
	status=0; for folder in control railway; do \
		$(BIN)/coverage report --include="$$folder/*" --fail-under=95 || status=1; \
	done; exit $$status

lint: .venv/dev.stamp build/typing/metropace
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=build/typing $(BIN)/lint-imports

# Renews the reference pages that are written from the code.
docs: .venv/runtime.stamp
	for generator in docs/generate/*.py; do $(BIN)/python $$generator || exit 1; done

# Needs uv on the PATH.
pins:
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate pyproject.toml -o requirements/runtime.txt
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate pyproject.toml --extra dev -c requirements/runtime.txt -o requirements/dev.txt
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate pyproject.toml --extra sumo -c requirements/runtime.txt \
		| grep -E '^(libsumo|sumo|traci)' > requirements/sumo.txt

.venv/runtime.stamp: pyproject.toml requirements/runtime.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("metropace needs Python 3.11 or later: try make PYTHON=python3.11")'
	@echo "Installing into .venv, once." >&2
	@$(PYTHON) -m venv .venv
	@# No marker can tell musl or an old glibc, for which pyiec61850-ng has no wheel, so it is installed apart.
	@grep -v '^pyiec61850' requirements/runtime.txt > .venv/common.txt
	@$(INSTALL) -r .venv/common.txt -e .
	@$(INSTALL) "$$(grep '^pyiec61850' requirements/runtime.txt)" \
		|| echo "Going on without pyiec61850-ng: IEC 61850 links will be down." >&2
	@touch $@

.venv/dev.stamp: .venv/runtime.stamp requirements/dev.txt
	$(INSTALL) -r requirements/dev.txt
	@touch $@

# Eclipse SUMO, the plant of examples/sumo-plant. Without it, that example's tests skip.
.venv/sumo.stamp: .venv/runtime.stamp requirements/sumo.txt
	$(INSTALL) -r requirements/sumo.txt
	@touch $@

# node-opcua, a peer in the tests. Without npm, those tests skip.
tests/peers/node_modules/.package-lock.json: tests/peers/package.json tests/peers/package-lock.json
	cd tests/peers && npm ci --ignore-scripts --no-audit --no-fund --loglevel=error

# Static tools cannot follow the folder-to-package mapping, so they see the checkout through this link.
build/typing/metropace:
	mkdir -p build/typing
	ln -sfn ../.. $@
