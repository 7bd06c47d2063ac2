"""Each chart, defined once in Vega-Lite: for the pages, for notebooks and for `overlook plot`.

histogram_spec(rows, column)    rows of private_histogram, as dicts
heatmap_spec(rows, x, y)        rows of private_heatmap, as dicts
mimebundle(spec)                what `_repr_mimebundle_` returns
"""

from overlook_pg.charts.heatmap import heatmap_spec
from overlook_pg.charts.histogram import histogram_spec, trellis_spec
from overlook_pg.charts.pie import pie_spec
from overlook_pg.charts.rendering import mimebundle

__all__ = ["heatmap_spec", "histogram_spec", "mimebundle", "pie_spec", "trellis_spec"]
