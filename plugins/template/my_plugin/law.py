from forchpetsc import Law, Parameter


class Cubic(Law):
    """Weak inertia: g = mu/k + gamma s^2, so the pressure drop gains a term in the cube of the flux."""

    name = "my-plugin-cubic"
    gamma = Parameter("the coefficient of s^2", unit="m*s/kg", minimum=0)

    def g(self, s):
        # s is an array of mass fluxes. Any parameter may be an array too, so use NumPy and no `if`.
        return self.viscosity / self.permeability + self.gamma * s**2
