"""Servers for tests. All listen on loopback, and end with the test."""

import os
import shutil
import signal
import socket
import subprocess
import time
from contextlib import contextmanager, suppress

from support import COMMAND, lacking


def program(name, *folders):
    return shutil.which(
        name, path=os.pathsep.join([*map(str, folders), os.environ["PATH"]])
    ) or lacking(name)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def answers(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition, what, seconds=300, every=0.3):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"Gave up waiting for {what}."
        time.sleep(every)
    return result


def kill(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


@contextmanager
def background(*arguments, **options):
    process = subprocess.Popen(list(map(str, arguments)), start_new_session=True, **options)
    try:
        yield process
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(20)
        kill(process)


@contextmanager
def served_ui(folder):
    port = free_port()
    with background(COMMAND, "ui", folder, "--port", port):
        wait_for(lambda: answers(port), "the UI")
        yield f"http://127.0.0.1:{port}"
