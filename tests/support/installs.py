"""For tests of scripts and installs: commands run as from a user's shell."""

import os
import shutil
import subprocess
import sys

import launch
import pytest

# Without the permissions and the path that `launch` adds, which the scripts must supply themselves.
USER_ENVIRONMENT = {
    name: value
    for name, value in launch.ENVIRONMENT.items()
    if not name.startswith(
        ("OMPI_ALLOW", "OMPI_MCA_rmaps", "OMPI_MCA_orte", "OMPI_MCA_btl", "PRTE_", "PYTHONPATH", "SLURM_")
    )
} | {"PWTIAR_VENV": sys.prefix}


def needs(*programs):
    """Skip where a program is missing, except in CI, which installs them all."""
    missing = [name for name in programs if not shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin")]
    return pytest.mark.skipif(
        bool(missing) and not os.environ.get("CI"), reason=f"needs {', '.join(missing)}"
    )


def shell(*command, code=0, env=None, cwd=None, timeout=600):
    """Run a command that must end with this exit code."""
    process = subprocess.Popen(
        list(map(str, command)),
        env=USER_ENVIRONMENT | {name: str(value) for name, value in (env or {}).items()},
        cwd=cwd,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    done = launch.finish(process, timeout)
    assert done.returncode == code, done.stdout + done.stderr
    return done


def copy_checkout(target):
    """The project's files as they are now, without what was built from them."""
    built = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "dist")
    return shutil.copytree(launch.ROOT, target, ignore=built)
