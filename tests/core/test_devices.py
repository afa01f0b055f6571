import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).with_name("sharded_run.py")


def outputs_of(*argument_lists):
    """Run the script once for each list of arguments, all at the same time."""
    # A proxy would carry the coordinator's traffic off this machine.
    clean = {key: value for key, value in os.environ.items() if "_proxy" not in key.lower()}
    options = {"stdout": subprocess.PIPE, "text": True, "env": clean | {"JAX_PLATFORMS": "cpu"}}
    runs = [subprocess.Popen([sys.executable, SCRIPT, *each], **options) for each in argument_lists]
    try:
        return [run.communicate(timeout=200)[0] for run in runs]
    finally:
        for run in runs:
            run.kill()


@pytest.mark.parametrize("axis_type", ["Auto", "Explicit"])
@pytest.mark.slow
def test_two_devices_give_what_one_does(axis_type):
    assert outputs_of([axis_type]) == ["equal on 2 devices\n"]


@pytest.mark.slow
def test_two_processes_give_what_one_does():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = str(probe.getsockname()[1])
    for output in outputs_of(["Auto", port, "0"], ["Auto", port, "1"]):
        assert output.endswith("equal on 4 devices\n")
