"""Draws the circuits of the pages on the models, into `images/`. It needs schemdraw."""

from itertools import product
from pathlib import Path

import schemdraw
from schemdraw import elements as elm
from schemdraw import flow

IMAGES = Path(__file__).with_name("images")


def cell():
    elm.Tag(width=2.2).left().label("Write driver")
    elm.Resistor().right().at((0, 0)).label("Switch and row")
    elm.Memristor().label("Cell")
    fet = elm.NFet().theta(90).anchor("drain")
    elm.Label().at((fet.gate.x, -0.6)).label("Access transistor")
    elm.Label().at(fet.gate).label("Word line", ofst=(0, 0.35))
    elm.Resistor().right(4).at(fet.source).label("Column and switch")
    elm.Ground()


def array():
    for row, col in product(range(2), range(3)):
        x, y = 4 * col, -4 * row
        elm.Line().endpoints((x - 4, y), (x - 2.4, y))
        elm.Resistor().endpoints((x - 2.4, y), (x, y)).label("" if row or col != 1 else "Row wire")
        elm.Dot().at((x, y))
        elm.Memristor().endpoints((x, y), (x + 1.3, y - 1.3)).scale(0.8)
        elm.Dot().at((x + 1.3, y - 1.3))
        wire = elm.Resistor().endpoints((x + 1.3, y - 1.3), (x + 1.3, y - 3.5))
        wire.label("Column wire" if row and col == 2 else "", "bottom")
        if row:
            elm.Label().at((x + 1.3, y - 3.9)).label(f"I{col + 1}")
        else:
            elm.Line().endpoints((x + 1.3, y - 3.5), (x + 1.3, y - 5.3))
        if not col:
            elm.Dot(open=True).at((-4, y)).label(f"V{row + 1}", "left")


def read():
    flow.Box(w=1.4, h=1).right().label("DAC")
    elm.Memristor().right().label("Cells")
    node = elm.Dot()
    amplifier = elm.Opamp(leads=True).right().anchor("in1").label("Front end", "bottom")
    elm.Ground().at(amplifier.in2)
    elm.Line().up(1.2).at(node.center)
    elm.Resistor().tox(amplifier.out).label("R, or C to integrate")
    elm.Line().toy(amplifier.out).dot()
    held = elm.Switch().right().label("Sample").dot()
    elm.Capacitor().down(1.6).label("Hold", "bottom")
    elm.Ground()
    elm.Switch().right().at(held.end).label("Multiplexer")
    flow.Box(w=1.4, h=1).anchor("W").label("ADC")


def line():
    elm.Dot(open=True).label("Driver", "left")
    elm.Resistor().right().label("Switch")
    for number in range(3):
        wire = elm.Resistor().right().label("" if number else "Wire").dot()
        elm.Capacitor().down(2)
        elm.Ground()
        elm.Line().right(1.1).at(wire.end).dot()
        elm.Memristor().down(2).label("Cell" if number == 2 else "", "bottom")
        elm.Ground()
        elm.Line().at((wire.end.x + 1.1, wire.end.y)).right(0.01)


def trains():
    for number, (name, bits) in enumerate(
        (("Row", "101101"), ("Column", "100110"), ("Cell", "100100"))
    ):
        y, points = -1.3 * number, []
        for tick, bit in enumerate(bits):
            x, top = 1.5 * tick, y + 0.7 * int(bit)
            points += [(x, y), (x + 0.3, y), (x + 0.3, top), (x + 1.1, top), (x + 1.1, y)]
        for start, end in zip(points, [*points[1:], (9.2, y)], strict=True):
            if start != end:
                elm.Line().endpoints(start, end)
        elm.Label().at((-1, y + 0.2)).label(name)


def mesh():
    for row, col in product(range(2), range(3)):
        x, y = 4 * col, -2.8 * row
        if col:
            elm.Line().endpoints((x - 3.6, y), (x - 0.4, y))
        if row:
            elm.Line().endpoints((x, y + 2.4), (x, y + 0.4))
        flow.Circle(r=0.4).right().at((x - 0.4, y)).anchor("W").label("R")
        elm.Line().endpoints((x + 0.28, y - 0.28), (x + 0.8, y - 0.8))
        flow.Box(w=2.4, h=1.2).right().at((x + 0.8, y - 0.8)).anchor("NW").label(
            "Cluster of\ntiles"
        )
    elm.Line().endpoints((-0.4, 0), (-1.2, 0))
    flow.Box(w=2.4, h=1.2).right().at((-1.2, 0)).anchor("E").label("Controller,\nmemory")


if __name__ == "__main__":
    for draw in (cell, array, read, line, trains, mesh):
        file = str(IMAGES / f"{draw.__name__}.svg")
        with schemdraw.Drawing(canvas="svg", file=file, show=False) as drawing:
            drawing.config(fontsize=12, lw=1.3, bgcolor="white", margin=0.3)
            draw()
