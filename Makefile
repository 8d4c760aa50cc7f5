# Every target sets up what it needs in .venv. Name another interpreter with `make PYTHON=python3.12`.
PYTHON ?= python3
BIN := .venv/bin
export PIP_DISABLE_PIP_VERSION_CHECK := 1

.PHONY: demo mission autopilot test test-firmware sortie firmware lint tools clean

demo: .venv/with-product
	$(BIN)/sparsecmd demo --out out/demo

mission: .venv/with-product
	$(BIN)/python examples/mission/fly.py --out out/mission

autopilot: .venv/with-mavlink
	$(BIN)/python examples/mission/station.py

test: tools
	$(BIN)/python -m pytest -n auto --dist worksteal $(ARGS)

# The simulators listen on every interface, so they get a network namespace that has only loopback.
ISOLATED = unshare --map-root-user --net sh -c 'ip link set lo up && exec "$$@"' sh
VEHICLE ?= copter

test-firmware: firmware tools
	SPARSECMD_FIRMWARE="$(FIRMWARE)" $(ISOLATED) $(BIN)/python -m pytest tests/firmware $(ARGS)

sortie: firmware tools
	PYTHONPATH=tests/support:examples/mission $(ISOLATED) \
		$(BIN)/python tests/firmware/whole_sortie.py "$(FIRMWARE)" $(VEHICLE)

firmware:
	@test -d "$(FIRMWARE)/ardupilot" -o -d "$(FIRMWARE)/PX4-Autopilot" || \
		{ echo "Give FIRMWARE=DIR, where DIR holds built checkouts named ardupilot and PX4-Autopilot."; exit 2; }

# mypy cannot follow setuptools' folder mapping, so it reads the package as the wheel lays it out.
lint: tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed
	mkdir -p build/typed
	cp -R app build/typed/sparsecmd
	cp -R common link receiver transmitter build/typed/sparsecmd
	cd build/typed && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache sparsecmd

tools: .venv/with-tools

clean:
	rm -rf .venv build dist out *.egg-info

.venv/ready:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("sparsecmd needs Python 3.11 or newer: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	@touch $@

.venv/with-product: pyproject.toml .venv/ready
	@echo "Installing sparsecmd and its dependencies in .venv, which takes a minute or two."
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/with-mavlink: .venv/with-product
	$(BIN)/python -m pip install --quiet --editable '.[mavlink]'
	@touch $@

.venv/with-tools: pyproject.toml .venv/ready
	@echo "Installing sparsecmd and its test tools in .venv, which takes a few minutes."
	$(BIN)/python -m pip install --quiet --editable '.[test,lint]'
	@touch $@ .venv/with-product .venv/with-mavlink
