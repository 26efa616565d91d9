"""What the tile refuses or warns of, given the device and the sizes in use."""

from collections.abc import Iterator

from cosim.hardware.adc import Adc
from cosim.hardware.block import Context, Problems
from cosim.hardware.tile_settings import TileSettings
from cosim.physics.wires import uniform

TYPICAL_OHMS = 1.0
"""DNN+NeuroSim's resistivities give 1.06 ohms a cell pitch at 32 nm, for the densest cells."""
NOTABLE_LOSS = 0.05
LONGEST_WIRE = 4096
TRUSTED_SPAN = 20.0
"""The `uniform.span` up to which the fast form's error has been measured."""


def problems(settings: TileSettings, context: Context) -> Problems:
    yield from settings.problems()
    if settings.planes == 2 and context.find(Adc).settings.offset_subtraction == "digital":
        yield "mapping", "leaves no offset to subtract. Remove the ADC's offset_subtraction."
    if settings.wire_resistance and max(map(max, _shapes(context))) > LONGEST_WIRE:
        yield "wire_resistance", f"is solved for up to {LONGEST_WIRE} lines. Use smaller tiles."


def warnings(name: str, settings: TileSettings, context: Context) -> Iterator[str]:
    siemens = sum(context.device.conductance_range_s) / 2
    shapes = _shapes(context)
    if not settings.wire_resistance:
        loss, (rows, cols) = max(
            (uniform.lost_share(TYPICAL_OHMS * siemens, *s), s) for s in shapes
        )
        if loss > NOTABLE_LOSS:
            yield (
                f"Wires are ideal, but would matter: segments of {TYPICAL_OHMS:g} ohm would take "
                f"{loss:.0%} of the current from {rows} x {cols} cells of {1 / siemens:,.0f} ohms. "
                f"Set hardware.{name}.wire_resistance to model them."
            )
    elif uniform.span(settings.wire_resistance * siemens, max(map(max, shapes))) > TRUSTED_SPAN:
        yield (
            "The wires take nearly all of the drive, beyond where the fast IR-drop form has been "
            "checked. Its currents may be off by more than 1%; compare with cosim.solve_array."
        )


def _shapes(context: Context) -> set[tuple[int, int]]:
    """The used size of each layer's fullest tile."""
    return {tiling.regions[0].shape for tiling in context.tilings}
