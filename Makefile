PYTHON ?= python3
BIN := .venv/bin
OUT ?= runs/demo-$(shell date +%Y%m%d-%H%M%S)
# Importing a message loads none of its libraries. Serialising one does.
CHECK_ROS := $(BIN)/python -c "from rclpy.serialization import serialize_message; \
	from mdg_ros.msg import Notice; serialize_message(Notice())"
HAS_ROS := $(CHECK_ROS) 2>/dev/null
INSTALLED := .venv/.installed$(ROS_DISTRO)
INSTALL := $(BIN)/pip install --quiet --no-compile --editable ".[test,lint]"
# uv is several times quicker. It does not read pip's settings, so it is told pip's index.
INDEX = $(or $(PIP_INDEX_URL),$(shell $(PYTHON) -m pip config get global.index-url 2>/dev/null))
QUICK_INSTALL = $(BIN)/pip install --quiet --no-compile --upgrade uv && $(BIN)/uv pip install --quiet --system-certs \
	--reinstall-package mdg-ros --python $(BIN)/python $(addprefix --index-url=,$(INDEX)) --editable ".[test,lint]"
WARM_UP := >/dev/null $(BIN)/mdg plan --set mission.periods=1

export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
# Nothing is compiled at installation, so Python must keep what it compiles on first use.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint setup

demo: setup
	@if $(HAS_ROS); then \
		$(BIN)/mdg run config/demo.yaml --out $(OUT); \
	else \
		echo "No ROS 2 here: running the same mission with mdg simulate."; \
		$(BIN)/mdg simulate config/demo.yaml --out $(OUT); \
	fi

test: setup
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(PYTEST_ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

setup: $(INSTALLED)

# A sourced ROS 2 is found through PYTHONPATH. The system's own libraries stay hidden, since they are
# compiled for its own numpy. What was installed for another ROS 2, or for none, is cleared.
$(INSTALLED): setup.py requirements.txt CMakeLists.txt $(wildcard msg/* launch/*.py scripts/*)
	$(PYTHON) -m venv $(if $(filter-out $@,$(wildcard .venv/.installed*)),--clear) .venv
	@echo "Installing into .venv. With ROS 2, compiling the messages takes about a minute."
ifdef ROS_DISTRO
	@$(INSTALL)
	@$(CHECK_ROS) || { echo "Set PYTHON to the one that ROS 2 $(ROS_DISTRO) was built for."; false; }
else
	@$(QUICK_INSTALL) || $(INSTALL) \
		|| { echo "That failed: installing without ROS 2."; MDG_NO_ROS=1 $(INSTALL); }
	@$(HAS_ROS) || echo "Installed the core alone: there is no ROS 2 for this machine."
endif
	@echo "Compiling the searches for tours and for sorties."
	@$(WARM_UP) config/docks.yaml --out .venv/docks.json & \
		$(WARM_UP) config/orchard.yaml --set mission.travel_budget_m=400 --out .venv/orchard.json \
		&& wait $$!
	@touch $@
