"""The server's reports, with the summaries that the command line shows too."""

from typing import Any

from overlook_pg.curator import summary
from overlook_pg.curator.json_text import compact_json


def summed_up(report: dict[str, Any]) -> dict[str, Any]:
    """A policy that was found travels as text, so that its numbers stay numbers and keep their digits."""
    return report | {
        "policy": compact_json(report["policy"]) if "policy" in report else None,
        "groups": [each._asdict() for each in summary.count_groups(report)],
        "means": [each._asdict() for each in summary.measure_costs(report)],
        "mean_rows": summary.MEAN_ROWS,
    }


def with_clamping(fit: dict[str, Any]) -> dict[str, Any]:
    """`fit` is the reply of overlook.preview_rows."""
    measures = {
        name: found
        | dict(zip(("mean", "clamped_mean", "move"), summary.clamping(found), strict=True))
        | {"matters": summary.clamping_matters(found)}
        for name, found in fit.get("measures", {}).items()
    }
    return fit | {"measures": measures}
