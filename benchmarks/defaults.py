"""`bayesepi fit` with its defaults on publishers' whole files, for the table in docs/performance.md.

python -m benchmarks.defaults ../shared/data/user-files [case ...] [--seeds 1 2 3]
"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd

import bayesepi as be
from benchmarks.timing import in_new_process

ITALY = "dpc-covid19-ita-andamento-nazionale.csv --column nuovi_positivi --population 60e6"
CASES = {
    "italy_100": f"{ITALY} --until 2020-06-02",
    "italy_250": f"{ITALY} --until 2020-10-30",
    "italy_493": f"{ITALY} --until 2021-06-30",
    "ilinet": "ILINet.csv --column ILITOTAL --population 330e6",
    "sierra_leone": "country_timeseries.csv --column Cases_SierraLeone --population 7e6 "
    "--kind cumulative --negative mask",
    "italy_1781": ITALY,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", help=f"some of {', '.join(CASES)}; by default all")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    options = parser.parse_args()
    for name in options.cases or CASES:
        file, *given = CASES[name].split()
        for seed in options.seeds:
            with tempfile.TemporaryDirectory() as out:
                words = ["fit", str((options.folder / file).resolve()), *given, "--quiet"]
                words += ["--seed", str(seed), "--out", out]
                seconds, _ = in_new_process(f"from bayesepi.cli import main; main({words!r})")
                fit = be.load(Path(out, "fit.nc"))
                rt = pd.read_csv(Path(out, "rt.csv"), index_col="date")["0.5"]
            doubts = ", ".join(each.check for each in fit.check() if each.level != "note")
            print(
                f"{name}, seed {seed}: {seconds:.0f} s, thinned by {fit.attrs['thinned_by']}. "
                f"{fit.verdict} Warnings: {doubts or 'none'}.",
                flush=True,
            )
            if name.startswith("italy"):
                march, april = rt["2020-03-01":"2020-03-07"], rt["2020-04-01":"2020-04-30"]
                print(
                    f"  Rt is {march.min():.2f} to {march.max():.2f} in March's first week, and "
                    f"at most {april.max():.2f} in April."
                )


if __name__ == "__main__":
    main()
