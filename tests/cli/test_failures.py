"""Whichever ranks fail, the job ends with one message and the right exit code.

A job that hung would run into the launcher's time-out, which is far shorter than its work or its sleep.
"""

import json
import os
import signal
import subprocess
import sys
import time

import faults
import launch
import pytest
from references import VALUES, mismatch, numbers

SOLVE = ["solve", "tausch", "--nx=10", "--nz=11"]
ASSEMBLY = "pwtiar.fem.grid.assembly:Grid.rows"
STEP = "pwtiar.nep.krylov.tiar:Tiar.step"
OUTPUT = "pwtiar.io.results.samples:samples_of"
BEFORE_MPI = "pwtiar.cli.main:_split"
FALLBACK = {"PWTIAR_BACKEND": "scipy"}
slow = pytest.mark.slow


def one_message(done, code, *words):
    lines = faults.messages(done)
    assert done.returncode == code and len(lines) == 1, (done.returncode, done.stderr)
    assert lines[0].startswith("pwtiar: ") and all(word in lines[0] for word in words), lines[0]


@pytest.mark.parametrize(
    ("where", "action", "ranks", "size", "code", "words"),
    [
        (ASSEMBLY, "MemoryError", [1], 2, 1, ["rank 1", "planted"]),
        (STEP, "ZeroDivisionError", [1, 2], 3, 1, ["ZeroDivisionError", "planted", "PWTIAR_TRACEBACK"]),
        (OUTPUT, "OSError", [1], 2, 1, ["rank 1", "planted"]),
        pytest.param(STEP, "InputError", [1], 2, 2, ["planted"], marks=slow),
        pytest.param(STEP, "InputError", [0], 3, 2, ["planted"], marks=slow),
        pytest.param(STEP, "InputError", [0, 1, 2], 3, 2, ["planted"], marks=slow),
        pytest.param(STEP, "MemoryError", [0], 2, 1, ["out of memory on rank 0"], marks=slow),
        pytest.param(STEP, "PETSc.Error", [2], 3, 1, ["PETSc.Error", "rank 2"], marks=slow),
        pytest.param(STEP, "KeyError", list(range(5)), 5, 1, ["rank 0"], marks=slow),
        pytest.param(STEP, "KeyError", list(range(1, 16)), 16, 1, ["planted"], marks=slow),
        pytest.param(OUTPUT, "InputError", [1], 2, 2, ["planted"], marks=slow),
        pytest.param(BEFORE_MPI, "InputError", [1], 2, 2, ["planted"], marks=slow),
        pytest.param(BEFORE_MPI, "ImportError", [1, 2], 3, 2, ["planted", "doctor"], marks=slow),
        pytest.param(BEFORE_MPI, "OSError", [0], 2, 1, ["planted"], marks=slow),
    ],
)
def test_a_fault_on_some_ranks_ends_all(tmp_path, where, action, ranks, size, code, words):
    # Rank 0 alone first takes the steps of the fitted solve beside the grid, so there the case has no grid.
    solve = SOLVE[:2] if where == STEP else SOLVE
    done = faults.run(where, action, ranks, *solve, f"--output={tmp_path}/modes.h5", size=size)
    if (len(ranks) < size or action != "InputError") and "prterun has exited" in done.stderr:
        # Only an abort frees ranks that wait for a failed one, and Open MPI 5 always says so, after us.
        done.stderr = done.stderr.partition("-" * 70)[0]
    one_message(done, code, *words)
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(
    ("arguments", "env", "word"),
    [
        (["solve", "tausch", "--nz=many"], {}, "many"),
        pytest.param(["solve", "tausch", "--nz=many"], FALLBACK, "many", marks=slow),
        pytest.param(SOLVE, FALLBACK, "3 copies", marks=slow),
        pytest.param([*SOLVE, "--output=/no/such/folder/a.h5"], {}, "no folder", marks=slow),
    ],
)
def test_bad_input_under_mpiexec(arguments, env, word):
    one_message(launch.pwtiar(*arguments, ranks=3, env=env, timeout=90), 2, word)


def test_a_traceback_only_on_request():
    arguments = BEFORE_MPI, "KeyError", [0], *SOLVE
    one_message(faults.run(*arguments, env=FALLBACK), 1, "KeyError", "planted")
    done = faults.run(*arguments, env=FALLBACK | {"PWTIAR_TRACEBACK": "1"})
    assert done.returncode == 1 and "Traceback" in done.stderr and "in faulty" in done.stderr


STUCK = """
import ctypes, sys
from pwtiar.cli.failure import guarded
from pwtiar.parallel.comm import Comm

def command():
    if Comm.of().sum(1) and Comm.of().rank == 0:
        print("there", flush=True)
    lock = ctypes.create_string_buffer(256)
    for _ in range(2):  # a call that holds Python's lock and never returns, as a factorization seems to
        ctypes.PyDLL(None).pthread_mutex_lock(lock)

sys.exit(guarded(command))
"""


def interrupted(arguments, ranks, env=None, delay=0.2):
    """As a terminal does it: to the whole foreground process group."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # tests may run with it ignored
    try:
        process = launch.start(arguments, ranks, env)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert process.stdout.readline() == "there\n"
    time.sleep(delay)
    os.killpg(process.pid, signal.SIGINT)
    done = launch.finish(process, 20)
    one_message(done, 1 if ranks else -signal.SIGINT, "interrupted")


@pytest.mark.parametrize(("ranks", "env"), [(None, {}), (None, FALLBACK), (2, {})])
def test_ctrl_c_in_a_call_that_does_not_return(ranks, env):
    interrupted(["-c", STUCK], ranks, env)


@slow
@pytest.mark.parametrize("ranks", [None, 2])
def test_ctrl_c_in_mumps(ranks):
    solve = ["solve", "tausch", "--nx=700", "--linear-solver=mumps"]
    interrupted(
        faults.command("pwtiar.parallel.mumps:Mumps._attempt", "announce", [0], *solve), ranks, delay=1
    )


@pytest.mark.parametrize("arguments", [["--help"], pytest.param(SOLVE, marks=slow)])
def test_a_closed_pipe_is_quiet(arguments):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "pwtiar", *arguments]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True, env=launch.ENVIRONMENT)
    os.close(writer)
    assert done.returncode == 128 + signal.SIGPIPE and not faults.messages(done)


@pytest.mark.parametrize("option", ["-mat_mumps_icntl_28 2", "-mat_mumps_icntl_23 1"])
@pytest.mark.parametrize("ranks", [2, pytest.param(None, marks=slow), pytest.param(3, marks=slow)])
def test_mumps_options_that_fail_give_the_answer_or_say_why(option, ranks):
    arguments = ["solve", "tausch", "--nx=80", "--nz=81", "--linear-solver=mumps", "--json", *option.split()]
    done = launch.pwtiar(*arguments, ranks=ranks, timeout=120)
    if done.returncode:
        # MUMPS writes these two lines itself, and no control of its output stops them.
        own_lines = "No parallel ordering tools available.\nPlease install PT-SCOTCH or ParMETIS.\n"
        done.stderr = done.stderr.replace(own_lines, "")
        one_message(done, 2, "MUMPS", "INFOG(1)", option.split()[0])
    else:
        found = numbers(mode["gamma"] for mode in json.loads(done.stdout)["modes"])
        assert mismatch(found, numbers(VALUES["tausch_grid"]["gamma"]["80x81"])) < 2e-9
