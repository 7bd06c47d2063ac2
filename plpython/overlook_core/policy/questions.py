"""What discovery may be asked: how many people have each coarse key."""

from typing import Literal, NamedTuple

from overlook_core.policy.quantizers import Quantizer


class Question(NamedTuple):
    """The key is a cell's number, the text itself, or a number's decimal places.

    With no column, the value is a unit's number of rows.
    """

    column: str | None
    key: Quantizer | Literal["text", "places"]


# Noisy counts of people, of the keys that pass the threshold. None is the key of NULL.
Tally = dict[int | str | None, int]


class Precision(NamedTuple):
    deviation: float  # of a count's noise
    floor: int  # a key of fewer people is never released
    threshold: int  # nor is one with a lower noisy count
