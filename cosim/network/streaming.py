"""Which rows a network needs at once, when one sample flows through all of its layers row by row.

The sizes of line buffers and the back-pressure between them both come from `leads`, so a chip is
timed with the room that it pays for.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from cosim.integers import ceil_div
from cosim.network.geometry import Geometry, Shape
from cosim.network.graph import MatrixLayer, Network, Node
from cosim.network.shard import height_of, rows_read
from cosim.network.stages import Stage, forward_stages

Rows = tuple[int, int]
"""The first of some rows, and the one after the last."""

SPARE_ROWS = 1
"""The further room in each buffer, which covers the time that a row takes to pass the blocks."""


class Step(NamedTuple):
    """A layer's use, or a copy between buffers. It makes `height` rows for each sample."""

    height: int
    reads: int
    """The vectors that it reads for a sample. A copy reads none, and is taken to need no time."""
    needs: Sequence[tuple[int, Sequence[int]]] = ()
    """Each earlier step that it waits for, and how many of its rows each own row needs."""


def leads(steps: Sequence[Step]) -> list[list[int]]:
    """Return, for each need of each step, how many rows its maker may run ahead of that need.

    The leads are those of a schedule in which all steps keep the pace of the one with most reads.
    Since that schedule exists, steps that obey the leads cannot deadlock, whatever their speeds.
    """
    period = max(1, *(step.reads for step in steps))
    ticks = math.lcm(*(step.height for step in steps))  # In these, all times are whole numbers.
    pitches = [period * ticks // step.height for step in steps]
    lengths = [step.reads * ticks // step.height for step in steps]
    starts: list[int] = []
    found = []
    for step, pitch, length in zip(steps, pitches, lengths, strict=True):
        # A row may start once the last row that it needs has ended.
        ready = (
            starts[maker] + (stop - 1) * pitches[maker] + lengths[maker] - row * pitch
            for maker, stops in step.needs
            for row, stop in enumerate(stops)
        )
        starts.append(start := max([0, *ready]))
        own = []
        for maker, stops in step.needs:
            ends = (start + row * pitch + length - starts[maker] for row in range(step.height))
            begun = (ceil_div(end, pitches[maker]) for end in ends)
            own.append(max(0, *map(int.__sub__, begun, stops)) + SPARE_ROWS)
        found.append(own)
    return found


def image_rows(shape: Shape, window: Geometry | None) -> tuple[int, Geometry | None]:
    """Return the rows of a sample that a layer reads, and the layer if it slides down them.

    `window` is the layer if the sample is its product's input, and else None.
    """
    if window is not None and height_of(window) > 1:
        return window.input_shape[0], window
    return shape[0] if window is None and len(shape) == 3 else 1, None


def input_rows(own: int, window: Geometry | None, row: int, height: int) -> Rows:
    """Return which of an input's `own` rows make one of an output's `height` rows."""
    if window is None:
        return row * own // height, ceil_div((row + 1) * own, height)
    first, stop = rows_read(window, row, row + 1)
    return max(first, 0), min(stop, own)


def sum_rows(own: int, rows_ahead: int | None, rows: Rows, height: int) -> Rows:
    """Return which of a layer's `own` rows of sums make some of the `height` rows it stores."""
    if rows_ahead is None:
        return 0, own
    return rows[0] * own // height, min(ceil_div(rows[1] * own, height) + rows_ahead, own)


def sample_words(network: Network) -> Counter[MatrixLayer]:
    """Return the words that each layer needs to hold all that it reads and stores of a sample."""
    words = Counter[MatrixLayer]()
    for stage in forward_stages(network):
        layer, operands = _layer(stage), dict(_operands(stage))
        words[layer] += sum(map(_size, (*operands, *stage.stores))) + _working_words(stage)
    return words


def row_words(network: Network) -> Counter[MatrixLayer]:
    """Return the words that each layer needs in a pipeline. Each layer must be used only once.

    A layer holds the rows under its window, those of skip connections that wait for it, and those
    that it has made and not yet handed on.
    """
    steps: list[Step] = []
    made: dict[Node, tuple[int, Stage]] = {}
    waiting: list[tuple[Stage, int, list[tuple[Node, int, int]]]] = []
    for stage in forward_stages(network):
        geometry = _layer(stage).geometry
        height, needs, held = height_of(geometry), [], []
        for node, product in _operands(stage):
            rows, window = image_rows(node.shape, product)
            spans = [input_rows(rows, window, row, height) for row in range(height)]
            if node in made:
                maker, source = made[node]
                own = steps[maker].height
                spans, rows = [sum_rows(own, source.rows_ahead, span, rows) for span in spans], own
            copied = range(spans[0][0] + 1, spans[-1][1] + 1)
            needs.append((len(steps), [stop - spans[0][0] for _, stop in spans]))
            steps.append(Step(len(copied), 0, [(maker, copied)] if node in made else ()))
            used = max(stop - first for first, stop in spans)
            is_whole = product is None and stage.rows_ahead is None
            held.append((node, rows if is_whole else used, rows))
        made |= dict.fromkeys(stage.stores, (len(steps), stage))
        waiting.append((stage, len(steps), held))
        steps.append(Step(height, geometry.positions, needs))
    ahead, words = leads(steps), Counter[MatrixLayer]()
    for stage, number, held in waiting:
        words[_layer(stage)] = _working_words(stage) + sum(
            ceil_div((used + lead) * _size(node), height)
            for (node, used, height), lead in zip(held, ahead[number], strict=True)
        )
        for node in stage.stores:
            rows = 1 if stage.rows_ahead is None else image_rows(node.shape, None)[0]
            rows = min(rows, steps[number].height)
            # A row that is still being pooled takes up a whole row too.
            words[_layer(stage)] += (1 + SPARE_ROWS + bool(stage.rows_ahead)) * _size(node) // rows
    return words


def _layer(stage: Stage) -> MatrixLayer:
    assert stage.product is not None and isinstance(stage.product.op, MatrixLayer)
    return stage.product.op


def _operands(stage: Stage) -> list[tuple[Node, Geometry | None]]:
    """Return the tensors that a stage reads. The product's input comes with its geometry."""
    assert stage.product is not None
    others = ((node, None) for node in stage.reads)
    return [(stage.product.inputs[0], _layer(stage).geometry), *others]


def _working_words(stage: Stage) -> int:
    """Return the room for digital work that needs a whole sample, such as attention."""
    assert stage.product is not None
    return max(map(_size, (stage.product, *stage.nodes))) if stage.rows_ahead is None else 0


def _size(node: Node) -> int:
    return math.prod(node.shape)
