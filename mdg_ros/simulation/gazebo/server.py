"""Finds and starts Gazebo Classic's server: the one on PATH, or the installer's."""

from __future__ import annotations

import os
import shutil
import socket
import subprocess
from pathlib import Path

from mdg_ros.simulation.gazebo.transport import HOST

WORLD, LOG = "world.sdf", "gzserver.log"
# Runs the installer's Gazebo in a chroot, inside a mount namespace that ends with the server. Each
# command execs the next, so the process id stays the same.
_ENTER = """set -e
mount --rbind /dev "$1/dev"; mount --rbind /proc "$1/proc"; mount --bind . "$1/mnt"
exec chroot "$1" sh -c 'cd /mnt; . /usr/share/gazebo/setup.sh
HOME=/mnt GAZEBO_MODEL_DATABASE_URI= exec "$@"' - gzserver --verbose --pause "$2"
"""


def tree() -> Path:
    """Where scripts/install_gazebo_classic.sh puts it."""
    return Path(os.environ.get("MDG_GAZEBO_ROOT") or "/opt/mdg-gazebo-classic").absolute()


def why_missing() -> str:
    """Empty if Gazebo Classic can run here."""
    if shutil.which("gzserver"):
        return ""
    if not (tree() / ".mdg-installed").exists():
        return (
            f"Gazebo Classic is neither on PATH (gzserver) nor in {tree()}: install it with "
            "`sudo scripts/install_gazebo_classic.sh`"
        )
    trial = subprocess.run([*_unshare(), "true"], capture_output=True, text=True)
    if trial.returncode:
        return f"Gazebo Classic in {tree()} cannot be entered ({trial.stderr.strip()}): run as root"
    return ""


def start(folder: Path) -> tuple[subprocess.Popen[bytes], int]:
    """Start a paused server on the folder's world, tied to this process. Also returns its port."""
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    if shutil.which("gzserver"):
        command, environment = ["gzserver", "--verbose", "--pause", WORLD], dict(os.environ)
    else:
        command = [*_unshare(), "sh", "-c", _ENTER, "-", str(tree()), WORLD]
        environment = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin"}
    environment |= {
        "GAZEBO_MASTER_URI": f"http://{HOST}:{port}",
        "GAZEBO_IP": HOST,
        "IGN_IP": HOST,
        "IGN_PARTITION": f"mdg{port}",
        "GAZEBO_MODEL_DATABASE_URI": "",
    }
    with (folder / LOG).open("w") as log:
        process = subprocess.Popen(
            ["setpriv", "--pdeathsig", "KILL", *command],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,  # Ctrl-C is for its node, which stops the rover first
        )
    return process, port


def _unshare() -> list[str]:
    return ["unshare", "--mount", *(["--map-root-user"] if os.geteuid() else [])]
