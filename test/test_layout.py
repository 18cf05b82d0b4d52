"""The package's shape: what may import what, and what is installed."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mdg_ros.graph.parameters import PARAMETERS
from mdg_ros.mission.codec import fields_of
from mdg_ros.mission.topics import TOPICS

ROOT = Path(__file__).parents[1]
LAYERS = ["scenario", "planning", "mission", "vehicles", "analysis", "nodes", "cli"]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


@pytest.mark.parametrize("layer", LAYERS[:5])
def test_the_core_imports_neither_ros_nor_a_later_layer(layer):
    later = [f"mdg_ros.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :]]
    banned = ("rclpy", "mdg_ros.msg", "mdg_ros.simulation", *later)
    files = sorted((ROOT / "mdg_ros" / layer).rglob("*.py"))
    assert files
    assert not [(f.name, name) for f in files for name in imports(f) if name.startswith(banned)]


@pytest.mark.parametrize("kind", [k for k, t in TOPICS.items() if t.ros_type.startswith("mdg_ros")])
def test_each_message_file_has_the_fields_of_its_class(kind):
    text = (ROOT / f"{TOPICS[kind].ros_type.removeprefix('mdg_ros/')}.msg").read_text()
    assert re.findall(r"^\w\S* (\w+)", text, re.MULTILINE) == list(fields_of(kind))


def test_each_executable_is_installed():
    modules = {path.stem for path in (ROOT / "mdg_ros/nodes/executables").glob("[a-z]*.py")}
    assert set((ROOT / "scripts/executables.txt").read_text().split()) == {"mdg", *modules}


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
    manual = (ROOT / "docs/ros.md").read_text()
    names = [*PARAMETERS, *(topic.name for topic in TOPICS.values())]
    assert [name for name in names if f"`{name}`" not in manual] == []
