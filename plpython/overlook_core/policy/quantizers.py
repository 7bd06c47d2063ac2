"""The three ways to cut a column into cells 0 to m - 1. Cell m is *missing*."""

from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right

from overlook_core.policy.types import ColumnType, Value


class Quantizer(ABC):
    type: ColumnType
    cells: int
    # Values outside the cells count in the first or last one; for categories, all in the last, "other".
    clamp = False

    @abstractmethod
    def lower(self, cell: int) -> Value: ...

    @abstractmethod
    def upper(self, cell: int) -> tuple[Value, bool]:
        """Where the cell ends (None for no end), and whether it includes that value."""

    @abstractmethod
    def cell_of(self, value: Value) -> int:
        """The cell that holds a finite value. trusted/native.py says the same in SQL."""

    def outside(self, below: bool) -> int:
        """The cell of a value that lies in none."""
        return self.cells if not self.clamp else 0 if below and isinstance(self, Ordered) else self.cells - 1

    def extremes(self, first: int, last: int) -> tuple[Value, Value]:
        """The tightest bounds on the values in a run of cells. The upper one is None for no end."""
        return self.type.extremes(self.lower(first), *self.upper(last))


class Ordered(Quantizer):
    @abstractmethod
    def first_from(self, value: Value) -> int:
        """The first cell whose lower bound is at least the value, or m."""

    def first_after(self, value: Value) -> int:
        cell = self.first_from(value)
        return cell + 1 if cell < self.cells and self.lower(cell) == value else cell


class Steps(Ordered):
    """Cells of one width."""

    def __init__(self, type: ColumnType, start: Value, step: Value, cells: int) -> None:
        self.type, self.start, self.step, self.cells = type, start, step, cells
        self.end = start + step * cells

    def lower(self, cell: int) -> Value:
        return self.start + self.step * cell

    def upper(self, cell: int) -> tuple[Value, bool]:
        end, highest = self.lower(cell + 1), self.type.highest
        return (highest, True) if highest is not None and end > highest else (end, False)

    def first_from(self, value: Value) -> int:
        if value <= self.start:
            return 0
        return self.cells if value >= self.end else int(-((self.start - value) // self.step))

    def cell_of(self, value: Value) -> int:
        cell = int((value - self.start) // self.step)
        # A float that stands for an edge belongs to the cell above, even if it is a little short of it.
        if -1 <= cell < self.cells and self.type.stored(value) >= self.type.stored(self.lower(cell + 1)):
            cell += 1
        return cell if 0 <= cell < self.cells else self.outside(cell < 0)


class Boundaries(Ordered):
    """Cells that start at listed values: a policy's boundaries, or steps of the calendar."""

    def __init__(self, type: ColumnType, starts: list[Value], end: Value, includes_end: bool) -> None:
        self.type, self.starts, self.end, self.includes_end = type, starts, end, includes_end
        self.cells = len(starts)

    def lower(self, cell: int) -> Value:
        return self.starts[cell]

    def upper(self, cell: int) -> tuple[Value, bool]:
        return (self.starts[cell + 1], False) if cell + 1 < self.cells else (self.end, self.includes_end)

    def first_from(self, value: Value) -> int:
        return bisect_left(self.starts, value)

    def cell_of(self, value: Value) -> int:
        stored = self.type.stored
        value = stored(value)
        if self.end is not None and (
            value > stored(self.end) if self.includes_end else value >= stored(self.end)
        ):
            return self.outside(below=False)
        cell = bisect_right(self.starts, value, key=stored) - 1
        return cell if cell >= 0 else self.outside(below=True)


class Categories(Quantizer):
    """One cell for each listed value, in the order given."""

    def __init__(self, type: ColumnType, values: list[Value]) -> None:
        self.type, self.values, self.cells = type, values, len(values)
        self._cells = {type.stored(value): cell for cell, value in enumerate(values)}

    def lower(self, cell: int) -> Value:
        return self.values[cell]

    def upper(self, cell: int) -> tuple[Value, bool]:
        return self.values[cell], True

    def cell_of(self, value: Value) -> int:
        return self._cells.get(self.type.stored(value), self.outside(below=False))

    def lists(self, value: Value) -> bool:
        return self.type.stored(value) in self._cells
