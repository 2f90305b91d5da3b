"""Serves the Dagster UI, with its daemon, on this machine only."""

import os
import signal
import socket
import subprocess
import sys
import sysconfig
import time
import webbrowser
from pathlib import Path

from lustrum.errors import refuse
from lustrum.workflow import open_workflow

from .console import say
from .launch import open_instance
from .resources import dagster_home, register_years

_HOST = "127.0.0.1"


def _answers(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0


def serve(folder: Path, lake: Path, port: int) -> None:
    workflow = open_workflow(folder, lake)
    if _answers(port):
        raise refuse(
            f"port {port}", "is in use.", "stop what is using it, or give another with --port."
        )
    with workflow.lake.lock("run"), open_instance(workflow.lake) as instance:
        register_years(instance, workflow)
    home = dagster_home(workflow.lake)
    environment = os.environ | {
        "DAGSTER_HOME": str(home),
        "LUSTRUM_STUDY": str(workflow.study.folder),
        "LUSTRUM_LAKE": str(workflow.lake.root),
        "PYTHONWARNINGS": "ignore",  # Dagster's notes to developers
        "PATH": os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")]),
    }
    command = [sys.executable, "-m", "dagster", "dev", "-m", "lustrum.pipelines.definitions"]
    command += ["--host", _HOST, "--port", str(port), "--log-level", "warning"]
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with subprocess.Popen(command, cwd=home, env=environment) as server:
        try:
            while server.poll() is None and not _answers(port):
                time.sleep(0.2)
            if server.poll() is None:
                address = f"http://{_HOST}:{port}/asset-groups"
                say(f"The Dagster UI is at {address}. Stop it with Ctrl+C.")
                if sys.stdout.isatty() and (sys.platform != "linux" or os.environ.get("DISPLAY")):
                    webbrowser.open(address)
            sys.exit(server.wait())
        except KeyboardInterrupt:
            server.terminate()
