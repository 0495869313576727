"""Whole commands with fitted elements, and time against error for both discretizations.

python benchmarks/fitted.py
"""

from timing import REFERENCES, describe, distance, judge, timed, values

if __name__ == "__main__":
    for arguments in (["tausch", "--accuracy", 1e-10], ["soi-coupler"]):
        run = describe(" ".join(map(str, arguments)), timed("solve", *arguments, repeats=5))
        judge("seconds", run["wall"], 1.5)
        judge("MB", run["peak_memory_mb"], 400)
    print("\ntausch on one rank      unknowns  seconds  error in gamma")
    fitted = [["--accuracy", accuracy] for accuracy in (1e-3, 1e-6, 1e-10)]
    for options in fitted + [["--nx", nx] for nx in (40, 160, 640)]:
        run = timed("solve", "tausch", *options)
        error = distance(values(run), REFERENCES["tausch_continuum"]["gamma"])
        print(f"{' '.join(map(str, options)):20}{run['n']:12,}{run['wall']:9.2f}{error:16.0e}", flush=True)
