# Each target makes the virtual environment that it needs. PYTHON must be 3.11 or later.
PYTHON ?= python3
PORT ?= 8080

# The tests start the command hundreds of times, and each start would compile it anew.
unexport PYTHONDONTWRITEBYTECODE
# The tests often wait for their servers, so it takes more workers than cores to keep two cores busy.
PYTEST = pytest --numprocesses 4 --dist worksteal

.PHONY: demo demo-web quick test oldest kernels lint clean

demo: .venv-demo/installed
	@rm -rf build/demo && mkdir -p build/demo
	cd build/demo && ../../.venv-demo/bin/bisched solve ../../config/jobs.csv
	cd build/demo && ../../.venv-demo/bin/bisched run ../../config/jobs.csv --config ../../config/demo.toml --verbose
	cd build/demo && ../../.venv-demo/bin/bisched slices
	cd build/demo && ../../.venv-demo/bin/bisched report run.html
	@echo "The database is build/demo/bisched.db. Open build/demo/run.html to see the run."

demo-web: .venv-demo/web
	@rm -rf build/demo-web && mkdir -p build/demo-web
	cd build/demo-web && ../../.venv-demo/bin/python ../../config/demo_web.py $(PORT)

quick: kernels
	.venv/bin/$(PYTEST) --numprocesses 2 --tier quick $(ARGS)

test: kernels
	.venv/bin/$(PYTEST) $(ARGS)

oldest: .venv-oldest/installed
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-oldest/numba .venv-oldest/bin/$(PYTEST) --numprocesses 3 --tier oldest $(ARGS)

# Fills numba's cache once. Otherwise each worker would compile the same kernels.
kernels: .venv/installed
	.venv/bin/python -m scheduler.semc.compilation

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

clean:
	rm -rf .venv .venv-demo .venv-oldest build dist

define new-venv
@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bisched needs Python 3.11 or later: make PYTHON=python3.11")'
$(PYTHON) -m venv $(@D)
endef

.venv-demo/installed: pyproject.toml
	$(new-venv)
	$(@D)/bin/python -m pip install --quiet --editable .
	@touch $@

.venv-demo/web: .venv-demo/installed
	$(@D)/bin/python -m pip install --quiet --editable '.[web]'
	@touch $@

# uv installs several times faster than pip, and can pick the oldest releases.
.venv/installed: pyproject.toml
	$(new-venv)
	$(@D)/bin/python -m pip install --quiet uv
	.venv/bin/uv pip install --quiet --python $(@D) --editable '.[dev]'
	@touch $@

.venv-oldest/installed: .venv/installed
	.venv/bin/uv venv --quiet --clear --python .venv $(@D)
	.venv/bin/uv pip compile --quiet --python $(@D) --resolution lowest-direct --extra all pyproject.toml > $(@D)/pins.txt
	.venv/bin/uv pip install --quiet --python $(@D) --constraint $(@D)/pins.txt --editable '.[all,test]'
	@touch $@
