"""How a weight matrix is cut into tiles."""

from dataclasses import dataclass
from functools import cached_property


@dataclass(frozen=True)
class Tiling:
    """A (rows, cols) matrix on tiles of (tile_rows, tile_cols), numbered row by row.

    Tiles at the bottom and right edges may be partly used. A cell's number is its place in the
    whole matrix, row * cols + col, whatever the tiling.
    """

    rows: int
    cols: int
    tile_rows: int
    tile_cols: int

    @cached_property
    def grid(self) -> tuple[int, int]:
        return -(-self.rows // self.tile_rows), -(-self.cols // self.tile_cols)

    @property
    def tiles(self) -> int:
        return self.grid[0] * self.grid[1]

    @property
    def cells(self) -> int:
        return self.rows * self.cols

    @cached_property
    def used_rows(self) -> tuple[int, ...]:
        """The rows in use on each tile."""
        starts = range(0, self.rows, self.tile_rows)
        heights = [min(self.tile_rows, self.rows - start) for start in starts]
        return tuple(height for height in heights for _ in range(self.grid[1]))

    @cached_property
    def used_cols(self) -> tuple[int, ...]:
        """The columns in use on each tile."""
        starts = range(0, self.cols, self.tile_cols)
        return tuple(min(self.tile_cols, self.cols - start) for start in starts) * self.grid[0]
