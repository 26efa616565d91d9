"""Figures as short text."""

from quantiphy import Quantity


def si(value: float, unit: str) -> str:
    """Three significant digits and an SI prefix, as in `12.3 mJ`."""
    return str(Quantity(value, unit).render(prec=2))


def area(value_m2: float) -> str:
    if value_m2 >= 1e-8 or not value_m2:
        return f"{value_m2 * 1e6:.3g} mm2"
    return f"{value_m2 * 1e12:.4g} um2"


def percent(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 or share <= 0 else "<0.1%"
