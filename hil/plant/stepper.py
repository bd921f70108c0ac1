"""The functions that stepper.c calls, generated from the model: rates, a sparse LU and its solve."""

from pathlib import Path
from types import SimpleNamespace as Named
from typing import Any

import casadi as ca

from edge.codegen.generate import Sources
from hil.plant import adm1
from hil.plant.names import STATES, Truth
from hil.plant.presets import PARAMETERS

Entries = dict[tuple[int, int], Any]


def adm1_stepper() -> Sources:
    given = ca.SX.sym("p", len(PARAMETERS))
    values = dict(zip(PARAMETERS, ca.vertsplit(given), strict=True))

    # What depends on the parameters alone is worked out when they change, not at each step.
    formulas, symbols = [], []

    def hoisted(formula: Any) -> Any:
        if ca.SX(formula).is_constant():
            return formula
        formulas.append(formula)
        symbols.append(ca.SX.sym("c"))
        return symbols[-1]

    p = Named(
        **{name: hoisted(each) for name, each in (values | adm1.at_temperature(Named(**values))).items()}
    )
    petersen = {
        process: {name: hoisted(each) for name, each in made.items()}
        for process, made in adm1.stoichiometry(Named(**values)).items()
    }
    constants = ca.vertcat(*symbols)

    state, D, shift = ca.SX.sym("x", len(STATES)), ca.SX.sym("D"), ca.SX.sym("shift")
    x = Named(**dict(zip(STATES, ca.vertsplit(state), strict=True)))
    change = adm1.balances(x, D, p, petersen)
    rates = ca.cse(ca.vertcat(*(change[name] for name in STATES)))
    mass = ca.diag(ca.DM([name != "pH" for name in STATES]))
    order, factors = _factorise(ca.sparsify(shift * mass) - ca.jacobian(rates, state))
    stored, right = ca.SX.sym("lu", len(factors)), ca.SX.sym("b", len(STATES))
    solution = _substitute(order, dict(zip(factors, ca.vertsplit(stored), strict=True)), ca.vertsplit(right))

    def function(name: str, inputs: list[Any], *outputs: Any) -> ca.Function:
        return ca.Function(f"adm1_{name}", inputs, list(outputs), {"cse": True})

    sizes = {"STATES": len(STATES), "FACTORS": len(factors), "OUTPUTS": len(Truth._fields)}
    Path("sizes.h").write_text("".join(f"#define {name} {size}\n" for name, size in sizes.items()))
    functions = [
        function("constants", [given], ca.vertcat(*formulas)),
        function("rates", [state, constants, D], rates),
        function("factor", [state, constants, D, shift], ca.vertcat(*factors.values()), rates),
        function("solve", [stored, right], solution),
        function("charge", [state, constants], change["pH"], ca.jacobian(change["pH"], x.pH)),
        function("truth", [state, constants], ca.vertcat(*adm1.truth(x, p))),
    ]
    return Sources(functions, [], [])


def _factorise(matrix: Any) -> tuple[list[int], Entries]:
    """LU with diagonal pivots, in Markowitz's order to keep it sparse. The diagonal is stored inverted."""
    entries: Entries = {(i, j): matrix[i, j] for i, j in zip(*matrix.sparsity().get_triplet(), strict=True)}
    left, order = list(range(matrix.size1())), []

    def cross(k: int) -> tuple[list[int], list[int]]:
        others = [i for i in left if i != k]
        return [i for i in others if (i, k) in entries], [j for j in others if (k, j) in entries]

    while left:
        k = min(left, key=lambda k: len(cross(k)[0]) * len(cross(k)[1]))
        rows, columns = cross(k)
        entries[k, k] = 1 / entries[k, k]
        for i in rows:
            entries[i, k] = entries[i, k] * entries[k, k]
            for j in columns:
                entries[i, j] = entries.get((i, j), 0) - entries[i, k] * entries[k, j]
        left.remove(k)
        order.append(k)
    return order, entries


def _substitute(order: list[int], factors: Entries, b: list[Any]) -> Any:
    for n, i in enumerate(order):
        b[i] = b[i] - sum(factors[i, j] * b[j] for j in order[:n] if (i, j) in factors)
    for n, i in reversed(list(enumerate(order))):
        b[i] = (b[i] - sum(factors[i, j] * b[j] for j in order[n + 1 :] if (i, j) in factors)) * factors[i, i]
    return ca.vertcat(*b)
