"""Fit the same problems with bayesepi and its peers, and print a Markdown table of the results.

Each tool runs in a fresh process, cold (empty compile caches) and then warm, on all the cores this
command may use: narrow them with `taskset`. Needs Linux and psutil.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

from .harness import ROOT, measure
from .problems import PROBLEMS
from .table import TOOLS, markdown

IN_THEIR_OWN_ENVIRONMENT = {"numpyro", "stan"}


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.peers", description=__doc__)
    add = parser.add_argument
    add("--models", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    add("--tools", nargs="+", choices=TOOLS, default=list(TOOLS))
    add("--skip", nargs="+", default=[], metavar="MODEL:TOOL", help="pairs to leave out")
    add("--cap", type=float, default=300, help="seconds to sample, once compiled (%(default)s)")
    add("--compile-cap", type=float, default=400, help="further seconds to compile (%(default)s)")
    add("--draws", type=int, default=1000, help="in each chain (%(default)s)")
    add("--tune", type=int, default=1000, help="in each chain (%(default)s)")
    add("--chains", type=int, default=4, help="(%(default)s)")
    add("--seed", type=int, default=1, help="(%(default)s)")
    add("--peers-python", type=Path, help="has requirements.txt installed (made in .venv-peers)")
    add(
        "--results",
        type=Path,
        default=ROOT / "results" / "peers.jsonl",
        help="gains a line of JSON as each tool ends (results/peers.jsonl)",
    )
    add("--resume", action="store_true", help="reuse the results that have the same settings")
    options = parser.parse_args()
    if min(options.draws, options.tune) < 10 or options.chains < 2 or options.cap < 0:
        parser.error("give at least 10 draws, 10 tuning steps and 2 chains, and a cap of 0 or more")
    if options.peers_python and not options.peers_python.is_file():
        parser.error(f"no interpreter at {options.peers_python}; omit the option to have one made")
    for pair in set(options.skip) - {f"{model}:{tool}" for model in PROBLEMS for tool in TOOLS}:
        parser.error(f"--skip takes a model and a tool, such as strata:pm_ode, not {pair!r}")
    return options


def _make_peers_environment() -> Path:
    folder = ROOT / ".venv-peers"
    python, installed = folder / "bin" / "python", folder / "requirements.txt"
    requirements = Path(__file__).with_name("requirements.txt")
    if not installed.exists() or installed.read_text() != requirements.read_text():
        if sys.version_info < (3, 12):
            sys.exit("The peers need Python 3.12 or newer: use it, or pass --peers-python.")
        print(f"Installing the peers in {folder}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", "-r", requirements], check=True)
        installed.write_text(requirements.read_text())
    return python


def _reusable(path: Path, settings: dict) -> dict[tuple[str, str], dict]:
    records = map(json.loads, path.read_text().splitlines() if path.exists() else [])
    return {
        (record["model"], record["tool"]): record
        for record in records
        if record["settings"] == settings
        and record.get("warm", record["cold"])["status"] not in ("failed", "stalled")
    }


def _our_effort(records: list[dict], model: str) -> dict[str, float]:
    """The gradients a draw that bayesepi took, which a peer's cruder warm-up does not better."""
    for record in records:
        if record["model"] == model and "effort" in record.get("warm", {}):
            return {"gradients_a_draw": record["warm"]["effort"]["gradients_a_draw"]}
    return {}


def main() -> int:
    options = _options()
    settings = {name: getattr(options, name) for name in ("draws", "tune", "chains", "seed", "cap")}
    settings["cores"] = len(os.sched_getaffinity(0))
    peers_python = options.peers_python
    if not peers_python and IN_THEIR_OWN_ENVIRONMENT & set(options.tools):
        peers_python = _make_peers_environment()
    options.results.parent.mkdir(parents=True, exist_ok=True)
    earlier = _reusable(options.results, settings) if options.resume else {}
    pairs = [(m, t) for m in options.models for t in options.tools]

    records, failed = [], False
    try:
        for model, tool in pairs:
            if f"{model}:{tool}" in options.skip:
                continue
            record = earlier.get((model, tool))
            if record is None:
                python = peers_python if tool in IN_THEIR_OWN_ENVIRONMENT else Path(sys.executable)
                asked = settings | _our_effort(records, model)
                record = {"tool": tool, "model": model, "settings": settings}
                record |= measure(tool, model, asked, python.absolute(), options.compile_cap)
                with options.results.open("a") as file:
                    file.write(json.dumps(record) + "\n")
            records.append(record)
            last = record.get("warm", record["cold"])
            failed |= last["status"] == "failed"
            print(f"{model}, {tool}: {last['status']}", last.get("log", ""), file=sys.stderr)
    except KeyboardInterrupt:
        print("Interrupted; --resume goes on from here.", file=sys.stderr)
        failed = True
    print(", ".join(f"{name} {value:g}" for name, value in settings.items()), end="\n\n")
    print(markdown(records))
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
