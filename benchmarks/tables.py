"""What a benchmark gives back."""

from typing import NamedTuple


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[object]]

    def markdown(self) -> str:
        lines = [self.header, ["---"] * len(self.header), *(map(_shown, row) for row in self.rows)]
        return "\n".join([f"### {self.title}", "", *(f"| {' | '.join(line)} |" for line in lines)])

    def records(self) -> list[dict[str, object]]:
        return [dict(zip(self.header, row, strict=True)) for row in self.rows]


def _shown(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.{1 if abs(value) >= 10 else 2}f}"
    return f"{value:,}" if isinstance(value, int) else "" if value is None else str(value)


def at_most(value: float, target: float) -> list[object]:
    return [value, f"at most {target}: {'met' if value <= target else '**missed**'}"]


def at_least(value: float, target: float) -> list[object]:
    return [value, f"at least {target}: {'met' if value >= target else '**missed**'}"]
