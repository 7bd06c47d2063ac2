"""A policy bound to its columns' types: every choice that fixes a release's counts and noise.

A release stores its layout, so neither new code nor new time zone rules can move a cell or a node.
"""

import math
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from overlook_core.errors import UnknownColumn, spelled_out, suggestion
from overlook_core.policy.accounting import Noise
from overlook_core.policy.quantizers import Quantizer
from overlook_core.policy.tree import Tree, flat_tree
from overlook_core.policy.types import ColumnType, Value

MECHANISM = 2  # the numbering of nodes and their noise
MEASURE = ""  # the name of a measure's axis, which no column can have
MEASURE_TREE = flat_tree(2)


class Synopsis(NamedTuple):
    """For each cell of `columns`: its rows, the weights of a `measure`, or its `distinct` values of a column.

    Under Gaussian noise, `epsilon` over the release's is the synopsis's share of rho. In a growing release,
    the `period` column is the first axis of every synopsis, whether or not `columns` has it.
    """

    columns: tuple[str, ...]
    distinct: str | None
    epsilon: Fraction
    measure: str | None = None
    period: str | None = None

    @property
    def grouping(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((self.period, *self.columns))) if self.period else self.columns

    @property
    def axes(self) -> tuple[str, ...]:
        return (*self.grouping, MEASURE) if self.measure else self.grouping


class PrivacyUnit(NamedTuple):
    column: str
    max_rows: int


class Growth(NamedTuple):
    column: str  # its cells are the periods
    wait: int  # microseconds from a period's end until it is due


class Column(NamedTuple):
    name: str
    quantizer: Quantizer
    tree: Tree
    step: str | None  # as the policy gave it
    timezone: str | None

    @property
    def key(self) -> str:
        return self.name

    @property
    def size(self) -> int:
        return self.quantizer.cells + 1


class Measure(NamedTuple):
    """A value is clamped to [low, high], and counted in whole `unit`s above `low`: at most `units`."""

    name: str
    type: ColumnType
    low: Value
    high: Value
    unit: Value

    @property
    def units(self) -> int:
        return max(int(-((self.low - self.high) // self.unit)), 1)

    @property
    def key(self) -> str:
        return "\0" + self.name

    @property
    def size(self) -> int:
        return self.units + 2


# What a scan turns into a number from 0 to `size` - 1, of which the last is for missing.
Field = Column | Measure


class Layout(NamedTuple):
    epsilon: Decimal
    types: dict[str, str]  # of every source column that is read
    columns: dict[str, Column]
    synopses: tuple[Synopsis, ...]
    privacy_unit: PrivacyUnit | None
    storage: str
    mechanism: int = MECHANISM
    delta: Decimal | None = None
    rho: Fraction | None = None  # what epsilon and delta come to, where the noise is Gaussian
    measures: Mapping[str, Measure] = {}
    records: bool = False  # whether one table of records stands for most synopses' counts
    growth: Growth | None = None
    discovery: Fraction = Fraction(0)  # its share, as a synopsis has one

    @property
    def max_rows(self) -> int:
        return self.privacy_unit.max_rows if self.privacy_unit else 1

    def column(self, name: object) -> Column:
        if not isinstance(name, str) or name not in self.columns:
            hint = suggestion(str(name), list(self.columns), "published columns")
            if isinstance(name, str) and name in self.measures:
                hint = "It is only a measure: it has sums and means, and no cells."
            raise UnknownColumn(
                f"column {spelled_out(str(name)) if name is not None else 'NULL'} is not published", hint
            )
        return self.columns[name]

    def fields(self, synopsis: Synopsis) -> list[Field]:
        columns = [self.columns[name] for name in synopsis.grouping]
        return [*columns, self.measures[synopsis.measure]] if synopsis.measure else [*columns]

    def all_fields(self) -> list[Field]:
        return [*self.columns.values(), *self.measures.values()]

    def trees(self, synopsis: Synopsis) -> list[Tree]:
        if synopsis.distinct:  # its cells do not add up, so no node spans several
            return [flat_tree(self.columns[name].quantizer.cells) for name in synopsis.grouping]
        return [MEASURE_TREE if name == MEASURE else self.columns[name].tree for name in synopsis.axes]

    def weight(self, synopsis: Synopsis) -> int:
        """What one row adds to the synopsis's cells, all together."""
        return self.measures[synopsis.measure].units if synopsis.measure else 1

    def counts_people(self, synopsis: Synopsis) -> bool:
        unit = self.privacy_unit
        return self.mechanism > 1 and unit is not None and synopsis.distinct == unit.column

    def noise(self, synopsis: Synopsis) -> Noise:
        """A unit's rows may all lie in one cell. A person adds only 1 to each cell of a count of people."""
        l1 = self.max_rows * self.weight(synopsis)
        squared_l2 = l1 * l1
        if self.counts_people(synopsis):
            l1 = squared_l2 = min(self.max_rows, self.cells_with_missing(synopsis))
        if self.rho is None:
            return Noise.laplace(l1, synopsis.epsilon)
        return Noise.zcdp(squared_l2, self.rho * synopsis.epsilon / Fraction(self.epsilon))

    def cells(self, synopsis: Synopsis) -> int:
        """Not counting missing cells, or a measure's."""
        return math.prod(self.columns[name].quantizer.cells for name in synopsis.columns)

    def cells_with_missing(self, synopsis: Synopsis) -> int:
        """Within one period, if there are any."""
        sizes = (self.columns[name].size for name in synopsis.columns if name != synopsis.period)
        return math.prod(sizes) * (3 if synopsis.measure else 1)
