"""Usage: dimod_energy.py MODEL.json ANSWER.json. Prints the energy that dimod gives the answer's cells."""

import json
import sys
from pathlib import Path

import dimod

document, answer = (json.loads(Path(name).read_text()) for name in sys.argv[1:])
model = dimod.BinaryQuadraticModel.from_serializable(document)
chosen: set[tuple[int, ...]] = set(map(tuple, answer["cells"]))
cells: list[tuple[int, int]] = [label for label in model.variables if isinstance(label, tuple)]
counters: list[str] = [label for label in model.variables if isinstance(label, str)]

# The bits of one partial sum follow each other and are coupled to the same cells. The last sum, of all
# the partial ones, is coupled to no cell.
sums: dict[frozenset[tuple[int, int]], list[str]] = {}
for counter in counters:
    sums.setdefault(frozenset(label for label in model.adj[counter] if isinstance(label, tuple)), []).append(counter)

sample: dict[object, int] = {cell: int(cell in chosen) for cell in cells}
for summed, bits in sums.items():
    if summed and len(sums) > 1:
        # A bit's value is in proportion to its coupling with a cell.
        couplings = [model.get_quadratic(bit, min(summed)) for bit in bits]
        values = [round(coupling / couplings[0]) for coupling in couplings]
        rest = len(summed & chosen)
        for value, bit in sorted(zip(values, bits), reverse=True):
            sample[bit] = int(value <= rest)
            rest -= value * sample[bit]

model.fix_variables(sample)
print(dimod.ExactSolver().sample(model).first.energy if model.variables else model.offset)
