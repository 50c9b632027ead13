"""`sorm solve` as a real process, with a model that prints or is slow."""

import json
import os
import signal
from pathlib import Path

import pytest
from harness import SORM, run_process, running, wait_for

PROBLEM = "variables: {x: {distribution: norm}}\nlimit_state: {python: model.py:g}"
NOISY = """
import atexit, ctypes, os, subprocess, sys

atexit.register(print, "at exit")
os.system("echo while loading")

def g(x):
    print("from Python")
    sys.__stdout__.write("past the redirection")
    ctypes.CDLL(None).puts(b"from C")
    subprocess.run(["echo", "from a child"])
    return 3 - x
"""


def write(model):
    Path("p.yaml").write_text(PROBLEM)
    Path("model.py").write_text(model)


def test_a_models_output_stays_out_of_the_json(cli):
    write(NOISY)
    result = run_process("solve", "p.yaml", "--json", "--no-verify")
    assert json.loads(result.out)["design_points"][0]["beta"] == pytest.approx(3)
    for text in ("at exit", "while loading", "from Python", "past the redirection", "from C", "from a child"):
        assert text in result.err


def test_a_caller_in_the_same_process_gets_its_output_back(cli):
    before = os.fstat(1)
    assert cli("solve", "tension_bar", "--no-verify").code == 0
    assert os.path.samestat(os.fstat(1), before)


def test_a_model_that_exits(cli):
    write("import sys\ndef g(x):\n    sys.exit(0)")
    result = cli("solve", "p.yaml", "--json")
    assert (result.code, json.loads(result.out)["status"]) == (1, "failed")
    assert "g raised SystemExit" in result.err


@pytest.mark.slow
def test_ctrl_c_promises_nothing(cli):
    write("import time\ndef g(x):\n    open('started', 'w').close()\n    time.sleep(100)")
    with running([*SORM, "solve", "p.yaml"]) as process:
        wait_for(Path("started").exists)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60) == ("", "Stopped before it was finished.\n")
    assert process.returncode == 130
