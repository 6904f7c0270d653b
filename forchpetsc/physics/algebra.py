"""Expression trees: built simplified, then differentiated, evaluated or printed.

A tree is a float, a variable's name, or a tuple of an operation and its operands.
"""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

Tree = Any


def _erf(value: Any) -> Any:
    if not np.ndim(value):
        return np.float64(math.erf(value))
    from scipy.special import erf

    return erf(value)


# By name: the number of arguments, and the function. Comparisons give 1.0 or 0.0.
FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{name: (1, getattr(np, name)) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: (1, getattr(np, name)) for name in ("exp", "log", "log10", "sqrt", "abs", "sign")},
    "atan": (1, np.arctan),
    "erf": (1, _erf),
    "step": (1, lambda a: np.heaviside(a, 1.0)),
    "atan2": (2, np.arctan2),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "where": (3, lambda condition, a, b: np.where(condition != 0, a, b)),
    "<": (2, lambda a, b: (a < b) * 1.0),
    "<=": (2, lambda a, b: (a <= b) * 1.0),
}


def _finite(value: Any) -> float:
    if not math.isfinite(value):
        raise ArithmeticError("a constant is not finite")
    return float(value)


def _split(operation: str, operands: tuple[Tree, ...]) -> tuple[list[float], list[Tree]]:
    """The constants and the other operands, with nested uses of `operation` opened."""
    flat = [part for tree in operands for part in (tree[1:] if _is(tree, operation) else (tree,))]
    return [tree for tree in flat if isinstance(tree, float)], [tree for tree in flat if not isinstance(tree, float)]


def _is(tree: Tree, operation: str) -> bool:
    return isinstance(tree, tuple) and tree[0] == operation


def add(*terms: Tree) -> Tree:
    constants, rest = _split("+", terms)
    constant = _finite(sum(constants))
    if constant or not rest:
        rest.insert(0, constant)
    return rest[0] if len(rest) == 1 else ("+", *rest)


def multiply(*factors: Tree) -> Tree:
    constants, rest = _split("*", factors)
    constant = _finite(math.prod(constants))
    if constant == 0 or not rest:
        return constant
    if constant != 1:
        rest.insert(0, constant)
    return rest[0] if len(rest) == 1 else ("*", *rest)


def negate(tree: Tree) -> Tree:
    return multiply(-1.0, tree)


def divide(top: Tree, bottom: Tree) -> Tree:
    if isinstance(top, float) and isinstance(bottom, float):
        return _finite(top / bottom)
    return multiply(top, power(bottom, -1.0))


def power(base: Tree, exponent: Tree) -> Tree:
    if isinstance(base, float) and isinstance(exponent, float):
        with np.errstate(all="ignore"):
            return _finite(np.power(base, exponent))
    if exponent == 0.0:
        return 1.0
    return base if exponent == 1.0 else ("^", base, exponent)


def call(name: str, *arguments: Tree) -> Tree:
    if all(isinstance(argument, float) for argument in arguments):
        with np.errstate(all="ignore"):
            return _finite(FUNCTIONS[name][1](*arguments))
    if name == "where" and (isinstance(arguments[0], float) or arguments[1] == arguments[2]):
        return arguments[1] if arguments[0] else arguments[2]
    return (name, *arguments)


def names(tree: Tree) -> frozenset[str]:
    if isinstance(tree, tuple):
        return frozenset().union(*map(names, tree[1:]))
    return frozenset([tree] if isinstance(tree, str) else [])


_SLOPES: dict[str, Callable[[Tree], Tree]] = {
    "sin": lambda a: call("cos", a),
    "cos": lambda a: negate(call("sin", a)),
    "tan": lambda a: power(call("cos", a), -2.0),
    "sinh": lambda a: call("cosh", a),
    "cosh": lambda a: call("sinh", a),
    "tanh": lambda a: power(call("cosh", a), -2.0),
    "exp": lambda a: call("exp", a),
    "log": lambda a: divide(1.0, a),
    "log10": lambda a: divide(1 / math.log(10), a),
    "sqrt": lambda a: divide(0.5, call("sqrt", a)),
    "abs": lambda a: call("sign", a),
    "atan": lambda a: divide(1.0, add(1.0, power(a, 2.0))),
    "erf": lambda a: multiply(2 / math.sqrt(math.pi), call("exp", negate(power(a, 2.0)))),
}


def differentiate(tree: Tree, name: str) -> Tree:
    """The derivative by one variable. A jump contributes nothing."""
    if not isinstance(tree, tuple):
        return float(tree == name)
    operation, *operands = tree
    slopes = [differentiate(operand, name) for operand in operands]
    if operation in ("<", "<=", "step", "sign") or all(slope == 0.0 for slope in slopes):
        return 0.0
    if operation == "+":
        return add(*slopes)
    if operation == "*":
        return add(*(multiply(*operands[:i], slope, *operands[i + 1 :]) for i, slope in enumerate(slopes)))
    if operation == "where":
        return call("where", operands[0], *slopes[1:])
    if len(operands) == 1:
        return multiply(_SLOPES[operation](operands[0]), slopes[0])
    (a, b), (da, db) = operands, slopes
    if operation == "^":
        by_base = multiply(b, power(a, add(b, -1.0)), da)
        return by_base if db == 0.0 or a == 0.0 else add(by_base, multiply(tree, call("log", a), db))
    if operation == "atan2":
        return divide(add(multiply(b, da), negate(multiply(a, db))), add(power(a, 2.0), power(b, 2.0)))
    return call("where", call("<=", a, b), *((da, db) if operation == "min" else (db, da)))


def evaluate(tree: Tree, values: Mapping[str, Any]) -> Any:
    """The value, given NumPy scalars or arrays. Scalar operands are combined before they touch an array."""
    if isinstance(tree, float):
        return np.float64(tree)
    if isinstance(tree, str):
        return values[tree]
    operation, *operands = tree
    if operation == "+":
        return _combine(np.add, [evaluate(term, values) for term in operands])
    if operation == "*":
        below = [factor for factor in operands if _is(factor, "^") and factor[2] == -1.0]
        above = [evaluate(factor, values) for factor in operands if factor not in below]
        divisors = [evaluate(factor[1], values) for factor in below]
        product = _combine(np.multiply, above + [1 / value for value in divisors if not value.ndim] or [np.float64(1)])
        return reduce(np.divide, [value for value in divisors if value.ndim], product)
    arguments = [evaluate(operand, values) for operand in operands]
    return _raise(*arguments) if operation == "^" else FUNCTIONS[operation][1](*arguments)


def _combine(operation: np.ufunc, operands: list[Any]) -> Any:
    arrays = [operand for operand in operands if operand.ndim]
    scalars = [operand for operand in operands if not operand.ndim]
    if scalars and ((scalar := reduce(operation, scalars)) != operation.identity or not arrays):
        arrays.insert(0, scalar)
    result = arrays[0]
    for count, array in enumerate(arrays[1:]):
        reusable = count > 0 and result.shape == array.shape  # the first operand may be the caller's own
        result = operation(result, array, out=result if reusable else None)
    return result


def _raise(base: Any, exponent: Any) -> Any:
    if exponent.ndim or abs(exponent) not in (0.5, 1, 2, 3, 4):
        return np.power(base, exponent)
    if exponent < 0:
        return 1 / _raise(base, -exponent)
    if exponent <= 1:
        return base if exponent == 1 else np.sqrt(base)
    square = base * base
    return square if exponent == 2 else square * (base if exponent == 3 else square)


def spell(tree: Tree, within: int = 0) -> str:
    """Text that parses to the same value. `within` is how tightly the surrounding operation binds."""
    if isinstance(tree, str):
        return tree
    if isinstance(tree, float):
        text, binding = repr(tree).removesuffix(".0"), 3 if math.copysign(1, tree) < 0 else 5
    elif tree[0] in (operators := {"<": (1, " < "), "<=": (1, " <= "), "+": (2, " + "), "*": (3, "*"), "^": (4, "^")}):
        binding, symbol = operators[tree[0]]
        text = symbol.join(spell(operand, binding + (tree[0] != "*")) for operand in tree[1:])
    else:
        return f"{tree[0]}({', '.join(map(spell, tree[1:]))})"
    return f"({text})" if binding < within else text
