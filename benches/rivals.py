"""Runs SCIP and dwave-samplers beside `geofenced solve`, on problems made from the simulated city or on your own.

Needs a release build, and `pip install pyscipopt dimod dwave-samplers`.
"""

import argparse
import csv
import json
import math
import resource
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import dimod
import pyscipopt
from dwave.samplers import SimulatedAnnealingSampler

Cell = tuple[int, int]
Problem = dict[str, Any]

CENTRE = (40.0, -100.0)
METRES_A_DEGREE = 111_195

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("problems", nargs="*", type=Path, metavar="PROBLEM.json")
parser.add_argument("--binary", default="target/release/geofenced")
parser.add_argument("--limit", type=float, default=15, help="SCIP's time limit, in seconds")
args = parser.parse_args()


def geofenced(*words: str, problem: Problem | None = None) -> str:
    done = subprocess.run([args.binary, *words], input=json.dumps(problem), stdout=subprocess.PIPE, text=True, check=True)
    return done.stdout


def simulated() -> Iterator[tuple[str, Problem]]:
    """The middle square kilometre of the city with the paper's weights, with and without size limits."""
    trace = geofenced("simulate", "--centre", f"{CENTRE[0]},{CENTRE[1]}", "--vehicles", "200", "--duration", "6h")
    east_a_degree = METRES_A_DEGREE * math.cos(math.radians(CENTRE[0]))
    fixes = [
        (row["id"], (CENTRE[0] - float(row["lat"])) * METRES_A_DEGREE, (float(row["lon"]) - CENTRE[1]) * east_a_degree)
        for row in csv.DictReader(trace.splitlines())
    ]
    for resolution in (4, 5, 6):
        side = 2**resolution
        counts = [[0] * side for _ in range(side)]
        for _, row, column in {(user, *(math.floor((at / 1000 + 0.5) * side) for at in place)) for user, *place in fixes}:
            if 0 <= row < side and 0 <= column < side:
                counts[row][column] += 1
        problem, most = {"counts": counts, "poi": [side // 2] * 2}, int(0.15 * side * side)
        yield f"d = {resolution}, size limits", problem | {"min_cells": math.ceil(0.8 * most), "max_cells": most}
        yield f"d = {resolution}, QUBO form", problem | {"weights": {"area": 24 / math.sqrt(side)}}


def exported(problem: Problem) -> dimod.BinaryQuadraticModel:
    return dimod.BinaryQuadraticModel.from_serializable(json.loads(geofenced("solve", "--qubo", "-", problem=problem)))


def scip(problem: Problem, energy: dimod.BinaryQuadraticModel) -> Callable[[], set[Cell]]:
    """Every coupling rewards a pair, so the lesser of the two stands for their product. SCIP is much faster so."""
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParam("timing/clocktype", 1)  # processor time
    model.setParam("limits/time", args.limit)
    chosen = {cell: model.addVar(vtype="B", obj=float(bias)) for cell, bias in energy.linear.items()}
    for pair, bias in energy.quadratic.items():
        both = model.addVar(obj=float(bias))
        model.addConss([both <= chosen[cell] for cell in pair])
    size = pyscipopt.quicksum(chosen.values())
    model.addConss([size >= problem.get("min_cells", 0), size <= problem.get("max_cells", len(chosen))])
    model.addCons(chosen[tuple(problem["poi"])] >= int(problem.get("pin_poi", False)))

    def solve() -> set[Cell]:
        model.optimize()
        return {cell for cell, variable in chosen.items() if model.getNSols() and model.getVal(variable) > 0.5}

    return solve


def annealer(problem: Problem) -> Callable[[], set[Cell]]:
    model = exported(problem)

    def solve() -> set[Cell]:
        sample = SimulatedAnnealingSampler().sample(model, num_reads=10, seed=1).first.sample
        return {label for label, value in sample.items() if value and isinstance(label, tuple)}

    return solve


def ours(problem: Problem) -> Callable[[], set[Cell]]:
    """Timed as a whole process, while the others' models are built beforehand."""
    return lambda: set(map(tuple, json.loads(geofenced("solve", "-", problem=problem))["cells"]))


def processor_seconds() -> float:
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def trial(solve: Callable[[], set[Cell]], problem: Problem, energy: dimod.BinaryQuadraticModel) -> str:
    start = processor_seconds()
    cells = solve()
    took = processor_seconds() - start
    fits = problem.get("min_cells", 0) <= len(cells) <= problem.get("max_cells", math.inf)
    valid = fits and (tuple(problem["poi"]) in cells or not problem.get("pin_poi"))
    value = f"{energy.energy({cell: int(cell in cells) for cell in energy.variables}):.1f}" if valid else "breaks a limit"
    return f"{value} in {1000 * took:,.0f} ms"


print("| Problem | geofenced | SCIP | dwave-samplers |\n|---|---|---|---|")
for name, problem in [(path.stem, json.loads(path.read_text())) for path in args.problems] or simulated():
    unlimited = exported({key: value for key, value in problem.items() if key not in ("min_cells", "max_cells", "pin_poi")})
    results = [trial(solve, problem, unlimited) for solve in (ours(problem), scip(problem, unlimited), annealer(problem))]
    print(f"| {name} | {' | '.join(results)} |", flush=True)
