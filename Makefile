# Each target makes the virtual environment that it needs. PYTHON must be 3.11 or later.
PYTHON ?= python3

.PHONY: demo test lint clean

demo: .venv-demo/installed
	@rm -rf build/demo && mkdir -p build/demo
	cd build/demo && ../../.venv-demo/bin/bisched solve ../../config/jobs.csv
	cd build/demo && ../../.venv-demo/bin/bisched run ../../config/jobs.csv --config ../../config/demo.toml --verbose
	cd build/demo && ../../.venv-demo/bin/bisched slices
	cd build/demo && ../../.venv-demo/bin/bisched report run.html
	@echo "The database is build/demo/bisched.db. Open build/demo/run.html to see the run."

# The tests often wait for their servers, so three workers keep two cores busy.
test: .venv/installed
	.venv/bin/pytest --numprocesses 3 --dist worksteal $(ARGS)

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

clean:
	rm -rf .venv .venv-demo build dist

.venv/installed: EXTRAS = [dev]
.venv/installed .venv-demo/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bisched needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --editable '.$(EXTRAS)'
	@touch $@
