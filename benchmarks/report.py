"""Runs the benchmarks and rewrites their rows of the table in docs/performance.md.

python benchmarks/report.py [area ...]
"""

import json
import re
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import Any

import hatrix as hx
from hatrix._native import isa

FOLDER = Path(__file__).resolve().parent
PAGE = FOLDER.parent / "docs" / "performance.md"
AREAS = "linear diagnostics glm robust resample shrinkage survival smooth many stream".split()
HEADER = [
    "| area | workload | hatrix | peer | ratio | goal | extra memory | other peers |",
    "|---|---|--:|---|--:|--:|--:|---|",
]


def duration(seconds: float) -> str:
    unit, size = next(x for x in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)) if seconds >= x[1])
    value = seconds / size
    return f"{value:.{0 if value >= 20 else 1 if value >= 2 else 2}f} {unit}"


def row(area: str, result: dict[str, Any]) -> str:
    facts = result["extra_info"]
    seconds = facts.get("seconds", result["stats"]["median"])
    peers = sorted(facts["peers"], key=lambda peer: peer[1])
    errors = {name: f" (error {size:.0e})" for name, size in facts.get("errors", {}).items()}
    named = [f"{x} {duration(time / facts['calls'])}{errors.get(x, '')}" for x, time in peers]
    ratio = goal = ""
    if peers:
        ratio = f"{peers[0][1] / seconds:.{1 if peers[0][1] > 2 * seconds else 2}f}×"
        if facts["target"]:
            goal = f"{facts['target']}×" + " **missed**" * (peers[0][1] < facts["target"] * seconds)
    memory = "" if facts["memory"] is None else f"{facts['memory'] / 1e6:.1f} MB"
    ours = duration(seconds / facts["calls"]) + errors.get("hatrix", "")
    cells = [facts["workload"], ours, "".join(named[:1]), ratio, goal, memory, ", ".join(named[1:])]
    return f"| {area} | {' | '.join(cells)} |"


def measure(area: str) -> tuple[list[str], str]:
    """The area's rows, and the setting that they were measured in."""
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch) / "results.json"
        options = ["-q", "--benchmark-quiet", f"--benchmark-json={output}"]
        subprocess.run(
            [sys.executable, "-m", "pytest", f"bench_{area}.py", *options], cwd=FOLDER, check=True
        )
        results = json.loads(output.read_text())
    machine = results["machine_info"]
    packages = ", ".join(
        f"{x} {version(x)}" for x in ("numpy", "statsmodels", "scikit-learn", "glum")
    )
    r_version = subprocess.check_output(["Rscript", "-e", "cat(format(getRversion()))"], text=True)
    setting = (
        f"{machine['cpu']['brand_raw']}, {hx.get_threads()} threads, {isa}; "
        f"Python {machine['python_version']}, {packages}, R {r_version}."
    )
    return [row(area, result) for result in results["benchmarks"]], setting


def draw_chart() -> None:
    """Every workload on the page that has a goal."""
    import matplotlib.pyplot as plt

    lines = PAGE.read_text("utf-8").splitlines()
    cells = (line.removeprefix("| ").replace(" | ", ": ", 1).split(" | ") for line in lines)
    rows = [x for x in cells if len(x) > 4 and x[3].endswith("×") and "×" in x[4]]
    ratios, goals = ([float(x[k].partition("×")[0]) for x in rows] for k in (3, 4))
    figure, ax = plt.subplots(figsize=(10, 1 + 0.19 * len(rows)), layout="constrained")
    colours = ["C3" if "missed" in x[4] else "C0" for x in rows]
    ax.scatter(ratios, range(len(rows)), c=colours, zorder=3)
    ax.plot(goals, range(len(rows)), "k|")
    ax.set_yticks(range(len(rows)), [x[0].replace("`", "") for x in rows], fontsize=8)
    ax.set(xscale="log", ylim=(len(rows), -1), xlabel="times the fastest peer; a tick is the goal")
    ax.grid(alpha=0.3)
    figure.savefig(PAGE.with_name("images") / "performance.png", dpi=80)


def publish(area: str, rows: list[str], setting: str) -> None:
    """Other areas keep their rows, unless those are from another setting."""
    before, start, table, end, after = re.split("(<!-- /?table -->)", PAGE.read_text("utf-8"))
    old = table.splitlines() if setting in table else []
    kept = {x: [line for line in old if line.startswith(f"| {x} |")] for x in AREAS} | {area: rows}
    table = "\n".join(["", *HEADER, *(line for x in AREAS for line in kept[x]), "", setting, ""])
    PAGE.write_text(f"{before}{start}{table}{end}{after}", "utf-8")


def main(areas: list[str]) -> None:
    for area in areas or AREAS:
        rows, setting = measure(area)
        print(*rows, sep="\n")
        publish(area, rows, setting)
    draw_chart()


if __name__ == "__main__":
    main(sys.argv[1:])
