"""Runs the program with a fault planted in it:  python -m faults FAULT ARGUMENTS...

FAULT is JSON: at the `call`-th call of `where` ("module:name"), the `ranks` do `action`, which is the name of
an exception, the name of a signal to send to themselves, or "announce" (print a line and go on).
"""

import builtins
import importlib
import itertools
import json
import os
import signal
import sys
import threading

import launch


def command(where, action, ranks, *arguments, call=1, delay=0):
    fault = {"where": where, "action": action, "ranks": ranks, "call": call, "delay": delay}
    return ["-m", "faults", json.dumps(fault), *arguments]


def run(*arguments, size=None, env=None, timeout=90, **keywords):
    return launch.finish(launch.start(command(*arguments, **keywords), size, env), timeout)


def messages(done):
    """What was written to stderr, apart from progress."""
    return [line for line in done.stderr.splitlines() if line.strip() and not line.startswith("[")]


def _act(action, delay):
    from pwtiar import errors
    from pwtiar.parallel import runtime

    if action == "announce":
        print("there", flush=True)
    elif action.startswith("SIG") and delay:
        threading.Timer(delay, os.kill, [os.getpid(), getattr(signal, action)]).start()
    elif action.startswith("SIG"):
        os.kill(os.getpid(), getattr(signal, action))
    elif action == "PETSc.Error":
        raise runtime.petsc().Error(55)
    else:
        raise (getattr(errors, action, None) or getattr(builtins, action))("planted fault")


def _plant(where, action, ranks, call, delay):
    from pwtiar.parallel.runtime import launched_rank

    module, _, name = where.partition(":")
    *parents, name = name.split(".")
    owner = importlib.import_module(module)
    for parent in parents:
        owner = getattr(owner, parent)
    original, calls = getattr(owner, name), itertools.count(1)

    def faulty(*arguments, **keywords):
        if next(calls) == call and launched_rank() in ranks:
            _act(action, delay)
        return original(*arguments, **keywords)

    setattr(owner, name, faulty)


if __name__ == "__main__":
    from pwtiar.cli.main import main

    _plant(**json.loads(sys.argv[1]))
    sys.exit(main(sys.argv[2:]))
