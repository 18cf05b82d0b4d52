"""Starting real ROS graphs from tests, and waiting on what they do."""

import os
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager, suppress

import psutil

MDG = [sys.executable, "-m", "mdg_ros"]


@contextmanager
def ros_environment():
    """The environment of a graph on loopback, in a domain of its own."""
    from mdg_ros.graph.supervisor import free_domain

    with free_domain() as domain:
        yield os.environ | {
            "ROS_DOMAIN_ID": str(domain),
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
            "OMP_NUM_THREADS": "1",
        }


@contextmanager
def started(arguments, environment, log_path):
    """A process whose output goes to a file. Whatever is left of it at the end is killed."""
    with log_path.open("a") as log:
        process = subprocess.Popen(
            [str(argument) for argument in arguments],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            preexec_fn=_as_from_a_terminal,
        )
    try:
        yield process
    finally:
        if process.poll() is None:
            kill_tree(process)
        print(log_path.read_text()[-5000:])  # pytest shows it if the test fails


def _as_from_a_terminal():
    os.setpgrp()
    for number in (signal.SIGINT, signal.SIGHUP):  # a background job, or nohup, ignores them
        signal.signal(number, signal.SIG_DFL)


def kill_tree(process):
    tree = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    for number in (signal.SIGSTOP, signal.SIGKILL):  # stopped first, so that none reacts
        for member in tree:
            with suppress(psutil.NoSuchProcess):
                member.send_signal(number)
    process.wait()


def wait_until(condition, what, timeout_s=120.0):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.02)
    return value


@contextmanager
def observer(environment):
    """A node of the test's own in a graph's domain, spinning in the background."""
    import rclpy
    from rclpy.executors import SingleThreadedExecutor

    context = rclpy.Context()
    context.init(domain_id=int(environment["ROS_DOMAIN_ID"]))
    node, executor = (
        rclpy.create_node("observer", context=context),
        SingleThreadedExecutor(context=context),
    )
    executor.add_node(node)
    done = threading.Event()

    def spin():
        while not done.is_set():
            executor.spin_once(0.05)

    thread = threading.Thread(target=spin)
    thread.start()
    try:
        yield node
    finally:
        done.set()
        thread.join()
        node.destroy_node()
        context.shutdown()


def words_of(process):
    """A node writes its command into its title, which may come back as one piece."""
    with suppress(psutil.Error):
        return " ".join(process.cmdline()).split()
    return []


def node_process(graph, name):
    """The process of one of a running graph's nodes, if it is up."""
    for child in psutil.Process(graph.pid).children(recursive=True):
        if f"__node:={name}" in words_of(child):
            return child
    return None


def stored_batches(out):
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"file:{out / 'data.sqlite'}?mode=ro", uri=True)) as db,
    ):
        return db.execute("SELECT count(*) FROM batches").fetchone()[0]
    return 0
