"""The label of every axis and colour bar, and the values in titles."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from mpi_tdse.case import Case


@dataclass(frozen=True)
class Labels:
    """A quantity is an axis, "t", an observable's name, or one of the densities below."""

    case: Case

    def unit(self, quantity: str) -> str:
        density = quantity.removeprefix("projected ")
        if self.case.units and density != quantity:
            return _typeset(self.case.units.of(density, len(self.case.axes) - 1))
        return _typeset(self.case.unit(quantity))

    def of(self, text: str, quantity: str) -> str:
        unit = self.unit(quantity)
        return f"{text} ({unit})" if unit else text

    def axis(self, name: str) -> str:
        """Of "x", "t", "p_x" and the like."""
        return self.of(f"${name}$", name.replace("_", ""))

    def value(self, quantity: str, number: float, digits: int = 6) -> str:
        return f"{number:.{digits}g} {self.unit(quantity)}".rstrip()

    def place(self, coordinates: Mapping[str, float]) -> str:
        return ", ".join(f"{name} = {self.value(name, at)}" for name, at in coordinates.items())

    def density(self, integrated_along: str = "") -> str:
        if integrated_along:
            return self.of(rf"$\int |\psi|^2\,d{integrated_along}$", "projected density")
        return self.of(r"$|\psi|^2$", "density")

    def momentum_density(self, drawn: int, integrated_along: str = "") -> str:
        integral = rf"$\int |\phi|^2\,dp_{integrated_along}$"
        text = integral if integrated_along else r"$|\phi(p)|^2$"
        if self.case.units is None:
            return text
        # ψ is transformed along the drawn axes, and cut or integrated along the others.
        cut = len(self.case.axes) - drawn - bool(integrated_along)
        return f"{text} ({_typeset(self.case.units.product((drawn - cut, -drawn, -drawn)))})"


def _typeset(unit: str) -> str:
    for plain, typeset in {"^2": "²", "^3": "³", "*": " ", "hbar": "ħ", "h_planck": "h"}.items():
        unit = unit.replace(plain, typeset)
    return re.sub(r"\bu(?=m|s|eV|K)", "µ", unit)
