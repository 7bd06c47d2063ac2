"""The marks that a draft leaves where the curator must decide."""

from typing import Any

from overlook_pg.curator.wording import some_of
from overlook_pg.errors import InvalidPolicy

# A mark is text where a number, a date or a list belongs, so the server refuses it too.
FILL_IN = "FILL IN"


def unfilled_fields(policy: dict[str, Any], prefix: str = "") -> list[str]:
    fields = []
    for key, value in policy.items():
        if isinstance(value, dict):
            fields += unfilled_fields(value, f"{prefix}{key}.")
        elif any(str(each).startswith(FILL_IN) for each in (value if isinstance(value, list) else [value])):
            fields.append(prefix + key)
    return fields


def require_filled(policy: dict[str, Any]) -> None:
    if fields := unfilled_fields(policy):
        raise InvalidPolicy(
            f"the policy is still a draft: fill in {some_of(fields)}",
            f'Replace each "{FILL_IN}" text with a value, or remove the columns you do not need.',
        )
