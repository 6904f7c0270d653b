"""The shipped problems: the two examples of Kieu's paper, and any density that the user writes."""

from forchpetsc import Parameter, Problem, hookimpl

FORCHPETSC_API = 1


class FirstExample(Problem):
    """Example 1 of the paper: rho = exp(-2t) (x + y)."""

    name = "kieu-1"
    exact = "exp(-2*t) * (x + y)"


class SecondExample(Problem):
    """Example 2 of the paper: rho = exp(-t) (x^2 + y^2)."""

    name = "kieu-2"
    exact = "exp(-t) * (x^2 + y^2)"


class Exact(Problem):
    """Any density, written as an expression."""

    name = "exact"
    exact = Parameter("the density, in x, y, z and t", is_text=True)


@hookimpl
def forchpetsc_problems() -> list[type[Problem]]:
    return [FirstExample, SecondExample, Exact]
