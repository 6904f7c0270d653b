"""Arithmetic that users write as text. It is parsed against a whitelist and never run as Python."""

import ast
import copy
import math
import re
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from . import algebra
from .algebra import Tree

MAX_LENGTH = 2000
MAX_DEPTH = 40
_CONSTANTS = {"pi": math.pi, "e": math.e}
_FUNCTIONS = [name for name in algebra.FUNCTIONS if name.isidentifier()]
_TYPESET = str.maketrans({"\N{MINUS SIGN}": "-", "\N{MULTIPLICATION SIGN}": "*", "^": "**"})
_ALLOWED = "Use numbers, names, functions, parentheses, + - * / ^ and the comparisons < <= > >=."


class Expression:
    """A formula in some variables, such as `exp(-t) * (x^2 + y^2)`.

    It may use + - * /, powers by `^` or `**`, `pi`, `e`, the comparisons < <= > >= (which give 1 or 0, and may be
    joined by `and`, `or` and `not`), and
    sin cos tan sinh cosh tanh atan atan2 exp log log10 sqrt abs sign erf min max step where. `step(a)` is 1 for
    a >= 0, else 0; `where(condition, a, b)` chooses. The limits are 2000 characters and 40 levels of nesting.

    >>> Expression("x^2 + 3*t").derivative("x")(x=4.0)
    8.0

    Attributes:
        text: The formula.
        variables: The variables on which the value depends.
    """

    def __init__(self, text: str, variables: Iterable[str] = ("x", "y", "z", "t")) -> None:
        if not isinstance(text, str):
            raise InputError(f"an expression must be text, not {text!r}.")
        self.text = text
        try:
            self._tree = _parse(text, tuple(variables))
        except InputError as error:
            raise InputError(f"cannot use the expression {self._quoted()}: {error}") from None
        self.variables = algebra.names(self._tree)

    def __call__(self, **arrays: Any) -> Any:
        """The value: a new array, or a float if no array enters. Where it is undefined it is NaN or infinite."""
        if missing := self.variables.difference(arrays):
            raise InputError(f"the expression {self._quoted()} uses {min(missing)}, which has no value here.")
        values = {name: np.asarray(arrays[name], dtype=float) for name in self.variables}
        with np.errstate(all="ignore"):
            result = algebra.evaluate(self._tree, values)
        if not result.ndim:
            return float(result)
        return result.copy() if any(result is value for value in values.values()) else result

    def derivative(self, name: str) -> "Expression":
        """The partial derivative by a variable. Jumps contribute nothing."""
        try:
            return self._of_tree(algebra.differentiate(self._tree, name))
        except ArithmeticError:
            raise InputError(f"the expression {self._quoted()} has no finite derivative by {name}.") from None

    def _separated(self, name: str) -> "tuple[Expression, Expression] | None":
        """If it is a product of a function of the variable `name` alone and one of the others: those two."""
        factors = self._tree[1:] if isinstance(self._tree, tuple) and self._tree[0] == "*" else (self._tree,)
        own = [each for each in factors if algebra.names(each) == {name}]
        others = [each for each in factors if name not in algebra.names(each)]
        if len(own) + len(others) < len(factors):
            return None
        return self._of_tree(algebra.multiply(*own)), self._of_tree(algebra.multiply(*others))

    def _of_tree(self, tree: Tree) -> "Expression":
        result = copy.copy(self)
        result._tree, result.text, result.variables = tree, algebra.spell(tree), algebra.names(tree)
        return result

    def _quoted(self) -> str:
        return repr(self.text if len(self.text) <= 80 else self.text[:77] + "...")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expression) and self._tree == other._tree

    def __hash__(self) -> int:
        return hash(self._tree)

    def __repr__(self) -> str:
        return f"Expression({self.text!r})"


def _parse(text: str, variables: tuple[str, ...]) -> Tree:
    if len(text) > MAX_LENGTH:
        raise InputError(f"it has {len(text)} characters, and the limit is {MAX_LENGTH}.")
    source = " ".join(text.translate(_TYPESET).split())
    if not source:
        raise InputError("it is empty.")
    if stray := re.search(r"[^A-Za-z0-9_ .,()+\-*/<>=]", source):
        raise InputError(f"{stray[0]!r} is not allowed. {_ALLOWED}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _convert(ast.parse(source, mode="eval").body, variables, 0)
    except SyntaxError:
        raise InputError("it is malformed. Match the parentheses, and write each product with *, as in 2*x.") from None
    except (RecursionError, MemoryError):
        raise InputError(f"it is nested more than {MAX_DEPTH} deep.") from None
    except ArithmeticError:
        raise InputError("a constant in it overflows, divides by zero or is undefined.") from None


def _convert(node: ast.expr, variables: tuple[str, ...], depth: int) -> Tree:
    if depth > MAX_DEPTH:
        raise RecursionError

    def inner(child: ast.expr) -> Tree:
        return _convert(child, variables, depth + 1)

    match node:
        case ast.Constant(value=int(value) | float(value)) if not isinstance(value, bool):
            return algebra.add(float(value))
        case ast.Name(id=name):
            if name in variables:
                return name
            if name in _CONSTANTS:
                return _CONSTANTS[name]
            if name in _FUNCTIONS:
                raise InputError(f"{name} is a function: write {name}(...).")
            raise InputError(f"the name {name!r} is unknown. {suggestion(name, [*variables, *_CONSTANTS])}")
        case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
            return inner(operand) if isinstance(sign, ast.UAdd) else algebra.negate(inner(operand))
        case ast.BinOp(op=ast.Pow(), left=base, right=exponent):
            return algebra.power(inner(base), inner(exponent))
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            return algebra.add(*(algebra.negate(inner(a)) if b else inner(a) for a, b in _row(node, ast.Add, ast.Sub)))
        case ast.BinOp(op=ast.Mult() | ast.Div()):
            product = 1.0
            for factor, divides in _row(node, ast.Mult, ast.Div):
                product = (algebra.divide if divides else algebra.multiply)(product, inner(factor))
            return product
        case ast.Compare(ops=signs) if all(isinstance(sign, ast.Lt | ast.LtE | ast.Gt | ast.GtE) for sign in signs):
            sides = [inner(side) for side in (node.left, *node.comparators)]
            if len(signs) > 1 and any(isinstance(part, ast.Compare) for part in list(ast.walk(node))[1:]):
                raise InputError("a chain of comparisons cannot hold another comparison.")  # it would double each time
            return algebra.multiply(*map(_compare, signs, sides, sides[1:]))
        case ast.BoolOp(op=word, values=operands) if all(map(_is_condition, operands)):
            return _call("min" if isinstance(word, ast.And) else "max", [inner(operand) for operand in operands])
        case ast.UnaryOp(op=ast.Not(), operand=operand) if _is_condition(operand):
            return algebra.add(1.0, algebra.negate(inner(operand)))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            return _call(name, [inner(argument) for argument in arguments])
    raise InputError(f"{ast.unparse(node)[:40]!r} is not arithmetic. {_ALLOWED}")


def _is_condition(node: ast.expr) -> bool:
    return isinstance(node, ast.Compare | ast.BoolOp) or (
        isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    )


def _row(node: ast.expr, direct: type, inverse: type) -> list[tuple[ast.expr, bool]]:
    """The operands of a long sum or product, which is not deep nesting, and whether each is inverted."""
    operands = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, (direct, inverse)):
        operands.append((node.right, isinstance(node.op, inverse)))
        node = node.left
    return [(node, False), *reversed(operands)]


def _compare(sign: ast.cmpop, left: Tree, right: Tree) -> Tree:
    sides = (left, right) if isinstance(sign, ast.Lt | ast.LtE) else (right, left)
    return algebra.call("<" if isinstance(sign, ast.Lt | ast.Gt) else "<=", *sides)


def _call(name: str, arguments: list[Tree]) -> Tree:
    if name not in _FUNCTIONS:
        raise InputError(f"the function {name!r} is unknown. {suggestion('log' if name == 'ln' else name, _FUNCTIONS)}")
    if name in ("min", "max") and len(arguments) > 2:
        half = len(arguments) // 2  # a balanced tree stays shallow
        halves = [part[0] if len(part) == 1 else _call(name, part) for part in (arguments[:half], arguments[half:])]
        return algebra.call(name, *halves)
    if len(arguments) != (count := algebra.FUNCTIONS[name][0]):
        raise InputError(f"{name} takes {count} argument{'s' * (count > 1)}, not {len(arguments)}.")
    return algebra.call(name, *arguments)
