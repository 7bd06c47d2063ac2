"""The policy files that commands read."""

from pathlib import Path
from typing import Any

from overlook_pg.cli.output import warn


def read_document(path: Path) -> dict[str, Any]:
    from overlook_pg.curator.lookalikes import lookalike_warnings
    from overlook_pg.curator.policy_file import read_object

    document = read_object(path)
    for warning in lookalike_warnings(document):
        warn(warning)
    return document


def read_finished_policy(path: Path) -> str:
    """The policy as strict JSON. A draft is refused, with the fields that are still to fill in."""
    from overlook_pg.curator.json_text import compact_json
    from overlook_pg.curator.unfilled import require_filled
    from overlook_pg.errors import InvalidPolicy

    policy = read_document(path)
    if "quantization" in policy and "columns" not in policy:
        raise InvalidPolicy(
            "this policy is in Hillview's format",
            "Convert it first: overlook policy import FILE -o policy.json",
        )
    require_filled(policy)
    return compact_json(policy)
