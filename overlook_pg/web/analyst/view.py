"""One chart, as the page's address or `overlook plot` describes it."""

from typing import Annotated, Literal

from pydantic import Field

from overlook_pg.charts.heatmap import MULTIPLE, Doubt
from overlook_pg.web.shell import Body, Filter, Name


class View(Body):
    release: Name
    x: Name
    y: Name | None = None
    by: Name | None = None
    filter: Filter = Field(default_factory=dict)
    measure: Name | None = None
    statistic: Literal["mean", "sum"] = "mean"
    whole: bool = False  # with the empty tails too
    buckets: Literal["auto", "cells"] | Annotated[int, Field(ge=2, le=50)] = "auto"
    pie: bool = False
    cdf: bool | None = None
    log: bool = False
    doubt: Doubt = "hide"
    multiple: float = Field(default=MULTIPLE, ge=0, le=100)
    highlight: tuple[float, float] | None = None
    width: int = Field(default=800, ge=200, le=4000)
    height: int = Field(default=340, ge=60, le=2000)
    compact: bool = False

    @property
    def plotted(self) -> list[str]:
        return [name for name in (self.x, self.y, self.by) if name is not None]
