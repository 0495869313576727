"""The arguments that the examples share."""

import argparse
from pathlib import Path


def read_arguments(description, **numbers):
    """`folder`, which is made if need be, `quick`, and an option for each (default, help) of `numbers`."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="where the results go")
    parser.add_argument("--quick", action="store_true", help="take fewer points")
    for name, (default, text) in numbers.items():
        parser.add_argument(f"--{name}", type=float, default=default, help=f"{text} ({default})")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    return arguments


def folder_and_haste(description):
    arguments = read_arguments(description)
    return arguments.folder, arguments.quick
