"""The label of every axis and colour bar, and the values in titles."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Labels:
    """A quantity is an axis, "t", an observable's name, or one of the densities below."""

    units: Mapping[str, str] = field(default_factory=dict)

    def unit(self, quantity: str) -> str:
        return self.units.get(quantity, "")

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

    def momentum_density(self, integrated_along: str = "") -> str:
        if integrated_along:
            return rf"$\int |\phi|^2\,dp_{integrated_along}$"
        return r"$|\phi(p)|^2$"
