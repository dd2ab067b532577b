# Each target sets up its own virtual environment. Whatever sends beacons then runs in a private
# network namespace.
PYTHON ?= python3
DEMO := .venv-demo
DEV := .venv
COMPILED := .venv-compiled
RELEASES := ef842a4 5e0fc50 3e2d326
RELEASED := .venv-released-$(lastword $(RELEASES))
ISOLATED := sh tests/scripts/isolated
PIP_INSTALL := -m pip install --quiet --disable-pip-version-check --no-compile
# What is imported gets compiled on its first use, and must not be compiled again by each process.
unexport PYTHONDONTWRITEBYTECODE
# A daemon's first beacon waits for the disk, so an install must not leave that busy.
READY = sync -f . && touch $@
TOGETHER := -n 4 --dist worksteal -m 'not slow and not alone'
# Between them, these use every dependency, and hardly wait for real time.
QUICK := $(addprefix tests/,api authority/test_backup.py authority/test_database.py authority/test_upgrade.py \
	cli client fleet/test_refusals.py its pki protocol daemon/control daemon/monitoring \
	base settings daemon/storage/test_ledger.py daemon/test_daemon.py tracks/test_track_habits.py lab/sweep \
	lab/sim/test_fcd.py tools/report/test_analysis.py tools/bridge tools/captures/test_inspection.py)
# For newest-test.
NEWEST_PYTHON ?= python3

.PHONY: demo lab view test lab-test fleet-test lowest-test newest-test compiled-test install-test arm64-test testbed-test board-test bench sim-bench lab-bench crowd-bench file-bench link-bench trial-bench lonely-bench doubt-bench pedal-bench memory-bench fuzz mutate docs lint clean

demo: $(DEMO)/ready
	@$(ISOLATED) $(DEMO)/bin/obud demo $(ARGS)

SCENARIO ?= flood
lab: $(DEMO)/ready
	@$(ISOLATED) $(DEMO)/bin/obud lab $(SCENARIO) $(ARGS)

# The page is served from outside the namespace, so that a browser can reach it.
view: $(DEMO)/ready
	@$(DEMO)/bin/obud view --control $(DEMO)/control.sock & trap "kill $$! 2>/dev/null" EXIT INT TERM; \
	$(ISOLATED) $(DEMO)/bin/obud demo --control $(DEMO)/control.sock --seconds 600 $(ARGS)

test: lint $(RELEASES:%=.venv-released-%/ready)
	$(ISOLATED) $(DEV)/bin/pytest $(TOGETHER)
	$(ISOLATED) $(DEV)/bin/pytest -m alone --ignore tests/lab

lab-test: $(DEV)/ready $(RELEASED)/ready
	$(ISOLATED) $(DEV)/bin/pytest -m alone tests/lab $(ARGS)

fleet-test: $(DEV)/ready $(RELEASED)/ready
	$(ISOLATED) $(DEV)/bin/pytest -n 4 --dist worksteal -m slow tests/fleet $(ARGS)

# The demo and the quick tests, on the lowest versions that are declared or on another Python.
newest-test: QUICK += --ignore tests/protocol/wire/test_cddl.py # pycddl has no wheel for it.
lowest-test newest-test: %-test: .venv-%/ready $(RELEASED)/ready
	$(ISOLATED) .venv-$*/bin/obud demo --seconds 5
	$(ISOLATED) .venv-$*/bin/pytest $(TOGETHER) $(QUICK) $(ARGS)

# These install packages, so they need the network. They isolate what they start themselves.
install-test: $(DEV)/ready
	$(DEV)/bin/pytest -m slow tests/test_install.py tests/test_tutorial.py $(ARGS)

arm64-test: $(DEV)/ready
	$(DEV)/bin/pytest -m slow tests/deploy/test_arm64.py $(ARGS)

testbed-test: $(DEV)/ready
	$(DEV)/bin/pytest -m slow tests/deploy/test_testbed.py $(ARGS)

board-test: $(DEV)/ready
	$(DEV)/bin/pytest -m slow tests/deploy/test_board.py $(ARGS)

# Away from the tree, or its plain source would be imported. test_verifier.py hands in stand-ins,
# which compiled code refuses.
compiled-test: $(COMPILED)/ready $(DEV)/ready
	rm -rf $(COMPILED)/suite && mkdir $(COMPILED)/suite
	cp -r docs examples tests pyproject.toml $(COMPILED)/suite
	cd $(COMPILED)/suite && PLAIN_OBUD=$(CURDIR)/$(DEV)/bin/obud sh ../../tests/scripts/isolated ../bin/pytest \
		-n 4 -m '' tests/protocol tests/daemon tests/test_compiled.py --ignore tests/daemon/test_verifier.py $(ARGS)

BENCHED := $(if $(filter 1,$(OBUD_COMPILE)),$(COMPILED),.venv-bench)
unexport OBUD_COMPILE
bench: $(BENCHED)/ready $(RELEASED)/ready
	@$(ISOLATED) $(BENCHED)/bin/obud bench --beside $(RELEASED)/bin/obud $(ARGS)

sim-bench: $(RELEASED)/ready $(DEMO)/ready $(COMPILED)/ready
	@$(PYTHON) tests/speed.py $(RELEASED) $(DEMO) $(COMPILED) -- static --attackers 4 $(ARGS)

lab-bench: $(DEV)/ready
	@$(ISOLATED) $(DEV)/bin/python -m tests.agreement lab $(SCENARIO) $(ARGS)

crowd-bench: $(DEV)/ready
	@$(DEV)/bin/python -m tests.agreement crowd $(ARGS)

file-bench: $(DEV)/ready
	@$(ISOLATED) $(DEV)/bin/python -m tests.file_costs

link-bench: $(DEV)/ready
	@no_proxy='*' $(ISOLATED) $(DEV)/bin/python -m tests.link_costs $(ARGS)

trial-bench: $(DEV)/ready
	@$(DEV)/bin/python -m tests.trial $(ARGS)

lonely-bench: $(DEV)/ready
	@$(DEV)/bin/python -m tests.lonely

doubt-bench: $(DEV)/ready
	@$(DEV)/bin/python -m tests.doubts $(ARGS)

pedal-bench: $(DEV)/ready
	@$(ISOLATED) $(DEV)/bin/python -m tests.pedal $(ARGS)

memory-bench: $(DEV)/ready
	@$(ISOLATED) $(DEV)/bin/python -m tests.memory $(ARGS)

FUZZ_SECONDS ?= 60
fuzz: $(DEV)/ready
	$(DEV)/bin/python $(PIP_INSTALL) --editable '.[fuzz]'
	mkdir -p build
	for target in wire credentials revocation evidence token request payload; do \
		$(DEV)/bin/python -m tests.fuzz.run $$target $(FUZZ_SECONDS) || exit; \
	done
	STATEFUL_SECONDS=$$((10 * $(FUZZ_SECONDS))) $(DEV)/bin/pytest tests/protocol/test_stateful.py

mutate: $(DEV)/ready
	$(DEV)/bin/python $(PIP_INSTALL) --editable '.[mutate]'
	mkdir -p build
	$(ISOLATED) $(DEV)/bin/mutmut run $(ARGS)
	$(DEV)/bin/mutmut results

docs: $(DEV)/ready
	$(DEV)/bin/python -m tests.command_reference >$(DEV)/commands.md
	mv $(DEV)/commands.md docs/commands.md

lint: $(DEV)/ready
	$(DEV)/bin/ruff check .
	$(DEV)/bin/ruff format --check .
	$(DEV)/bin/mypy
	$(DEV)/bin/lint-imports --no-cache

# Each release, for the tests of what stays compatible.
$(RELEASES:%=.venv-released-%/ready): .venv-released-%/ready:
	$(PYTHON) -m venv --clear $(@D)
	mkdir -p $(@D)/source && git archive $* | tar -x -C $(@D)/source
	$(@D)/bin/python $(PIP_INSTALL) '$(@D)/source[authority,mqtt]'
	@$(READY)

$(COMPILED)/ready: pyproject.toml hatch_build.py $(shell find obud -name '*.py')
	$(PYTHON) -m venv --clear $(COMPILED)
	OBUD_COMPILE=1 $(COMPILED)/bin/python $(PIP_INSTALL) '.[authority,can,mqtt]' hypothesis pycddl pytest pytest-xdist
	@$(READY)

.venv-lowest/ready: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) tests/scripts/lowest-versions >.venv-lowest/constraints
	.venv-lowest/bin/python $(PIP_INSTALL) -c .venv-lowest/constraints --editable '.[dev]'
	@$(READY)

.venv-newest/ready: override PYTHON := $(NEWEST_PYTHON)
$(DEV)/ready .venv-newest/ready: EXTRAS := [dev]
.venv-bench/ready: EXTRAS := [authority,mqtt]
%/ready: pyproject.toml
	@echo "Setting up $* ..." >&2
	@$(PYTHON) -m venv --clear $*
	@$*/bin/python $(PIP_INSTALL) --editable '.$(EXTRAS)' >&2
	@$(READY)

clean:
	rm -rf $(DEV) .venv-* build dist
