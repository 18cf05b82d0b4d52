PYTHON ?= python3
BIN := .venv/bin
OUT ?= runs/demo-$(shell date +%Y%m%d-%H%M%S)
HAS_ROS := $(BIN)/python -c "import rclpy, mdg_ros.msg" 2>/dev/null
INSTALL := $(BIN)/pip install --quiet --editable ".[test,lint]"

export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test lint setup

demo: setup
	@if $(HAS_ROS); then \
		$(BIN)/mdg run --out $(OUT); \
	else \
		echo "No ROS 2 here: running the same mission with mdg simulate."; \
		$(BIN)/mdg simulate --out $(OUT); \
	fi

test: setup
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(PYTEST_ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

setup: .venv/.installed

# Under a sourced ROS 2, its Python libraries must be visible.
.venv/.installed: setup.py requirements.txt CMakeLists.txt $(wildcard msg/* launch/*.py scripts/*)
	$(PYTHON) -m venv $(if $(ROS_DISTRO),--system-site-packages) .venv
	@echo "Installing into .venv. With ROS 2, compiling the messages takes a minute or two."
	@$(INSTALL) || { echo "That failed: installing without ROS 2."; MDG_NO_ROS=1 $(INSTALL); }
	@$(HAS_ROS) || echo "Installed the core alone: there is no ROS 2 for this machine."
	@$(BIN)/mdg plan config/orchard.yaml --set mission.periods=1 --set mission.travel_budget_m=400 \
		--out .venv/first-plan.json >/dev/null  # compiles the tour search, once
	@$(BIN)/mdg plan config/docks.yaml --set mission.periods=1 --out .venv/first-plan.json >/dev/null
	@touch $@
