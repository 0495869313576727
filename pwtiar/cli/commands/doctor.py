"""Check the installation, and name the cure for each fault."""

import argparse
import json
from dataclasses import asdict

from pwtiar.cluster.diagnosis import diagnose, diagnose_in_place
from pwtiar.errors import InputError
from pwtiar.parallel import runtime


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--ranks", type=int, help="ranks for the parallel checks (default: 2)")
    parser.add_argument("--launcher", help="what starts them (default: PWTIAR_LAUNCHER, or mpiexec)")
    parser.add_argument("--timeout", type=float, default=120, help="seconds before a check counts as hung")
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def run(arguments: argparse.Namespace) -> int:
    if (arguments.ranks is not None and arguments.ranks < 1) or not 0 < arguments.timeout < 1e6:
        raise InputError("--ranks and --timeout must be positive, and the time-out under 1e6 seconds")
    if runtime.is_launched():
        checks = diagnose_in_place(runtime.launched_size())
    else:
        checks = diagnose(arguments.ranks, arguments.launcher, arguments.timeout)
    speaks = runtime.launched_rank() == 0
    findings = []
    for finding in checks:
        findings.append(finding)
        if speaks and not arguments.json:
            print(f"{finding.status:8} {finding.check:10} {finding.detail}", flush=True)
            if finding.cure:
                print(f"{'':19} {finding.cure}", flush=True)
    healthy = all(finding.status != "failed" for finding in findings)
    if speaks and arguments.json:
        document = {"format": 1, "ok": healthy, "checks": list(map(asdict, findings))}
        print(json.dumps(document, indent=1), flush=True)
    # A launcher would kill rank 0, perhaps before it has spoken, as soon as another rank failed.
    return 0 if healthy or not speaks else InputError.exit_code
