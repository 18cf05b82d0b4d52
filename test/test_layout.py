"""The package's shape: what may import what, and what is installed."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest

from mdg_ros.graph.nodes import NODES
from mdg_ros.graph.parameters import PARAMETERS
from mdg_ros.mission.codec import fields_of
from mdg_ros.mission.topics import TOPICS
from mdg_ros.planning.period import METHODS
from mdg_ros.scenario.settings import Method

ROOT = Path(__file__).parents[1]
LAYERS = [
    ["scenario"],
    ["planning"],
    ["mission"],
    ["vehicles"],
    ["analysis"],
    ["simulation", "graph"],
    ["evaluation"],
    ["nodes"],
    ["cli"],
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def sources(*packages):
    files = [file for name in packages for file in (ROOT / "mdg_ros" / name).rglob("*.py")]
    assert files
    return files


@pytest.mark.parametrize("layer", LAYERS, ids="+".join)
def test_imports_point_one_way_and_only_nodes_import_ros(layer):
    later = [f"mdg_ros.{name}" for names in LAYERS[LAYERS.index(layer) + 1 :] for name in names]
    banned = (*later, *([] if layer == ["nodes"] else ["rclpy", "mdg_ros.msg"]))
    assert not [(f.name, n) for f in sources(*layer) for n in imports(f) if n.startswith(banned)]


def test_planning_the_mission_and_real_vehicles_know_nothing_of_the_simulated_world():
    files = sources("planning", "mission", "vehicles")
    assert not [
        f.name
        for f in files
        if re.search(r"\.(faults|simulation|world)\b|\bFault|\bWorld", f.read_text())
    ]


def test_every_method_that_a_scenario_may_name_is_in_the_table():
    assert tuple(METHODS) == get_args(Method)


@pytest.mark.parametrize("kind", [k for k, t in TOPICS.items() if t.ros_type.startswith("mdg_ros")])
def test_each_message_file_has_the_fields_of_its_class(kind):
    text = (ROOT / f"{TOPICS[kind].ros_type.removeprefix('mdg_ros/')}.msg").read_text()
    assert re.findall(r"^\w\S* (\w+)", text, re.MULTILINE) == list(fields_of(kind))


def test_each_executable_is_installed():
    listed = (ROOT / "scripts/executables.txt").read_text().split()
    assert set(listed) == {"mdg", "supervisor", *NODES}


@pytest.mark.slow
def test_the_core_installs_and_runs_from_another_folder(tmp_path):
    source, prefix = tmp_path / "source", tmp_path / "prefix"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "runs", "build", "*.so"))
    shutil.rmtree(source / "mdg_ros/msg", ignore_errors=True)
    install = ["pip", "install", "--no-deps", "--ignore-installed", "--prefix", prefix, source]
    subprocess.run(
        [sys.executable, "-m", *install], env=os.environ | {"MDG_NO_ROS": "1"}, check=True
    )
    shutil.rmtree(source)

    site = next(prefix.glob("lib*/python*/site-packages"))
    code = "import mdg_ros.cli.main as m; print(m.__file__); m.main()"
    arguments = ["simulate", "--method", "wang", "--set", "mission.periods=1", "--out", "run"]
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(site))
    assert (tmp_path / "run/report.html").stat().st_size > 10_000


def test_the_manual_lists_every_topic_and_parameter():
    manual = next(ROOT.glob("docs/**/ros.md")).read_text()
    names = [*PARAMETERS, *(topic.name for topic in TOPICS.values())]
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_launch_files_import_only_what_the_python_of_ros_has():
    used = {name.split(".")[0] for file in ROOT.glob("launch/*.py") for name in imports(file)}
    assert used - sys.stdlib_module_names == {"launch", "launch_ros"}


def test_every_benchmark_still_finds_what_it_imports():
    for path in [*ROOT.glob("benchmarks/*.py"), *ROOT.glob("docs/*.py")]:
        for node in ast.parse(path.read_text()).body:
            is_ours = isinstance(node, ast.ImportFrom) and node.module.startswith("mdg_ros")
            if is_ours and not node.module.startswith(("mdg_ros.msg", "mdg_ros.nodes")):
                exec(ast.unparse(node), {})
