from forchpetsc import Parameter, Problem


class Wave(Problem):
    """A damped wave on a slope. The source, the boundary flux and the initial state follow from it, for any law."""

    name = "my-plugin-wave"
    wavenumber = Parameter("radians in a unit of length", default=2.0, positive=True)
    exact = "2 + y + exp(-t) * sin(wavenumber * x - t)"
