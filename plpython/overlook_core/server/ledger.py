"""Budgets and the ledger. Runs as overlook_owner."""

from decimal import Decimal

from overlook_core.errors import BudgetExceeded, InvalidArgument, NotAllowed, shown
from overlook_core.policy.layout import Layout
from overlook_core.postgres import spi
from overlook_core.postgres.quoting import string
from overlook_core.postgres.source import Member


def lock() -> None:
    """Curators take turns from here to their commit. Analysts and other people's DDL never wait for it."""
    spi.query("LOCK TABLE overlook_private.curators_turn IN EXCLUSIVE MODE")
    spi.query("SELECT overlook_private.relink_sources()")


def check_budget(root: Member, epsilon: Decimal) -> None:
    """Reads the public view, so a curator can call it too, before a long scan."""
    for row in spi.query(
        "SELECT budget, spent, spent + $2 AS needed, pool FROM overlook.budgets WHERE relation::oid = $1",
        ("oid", root.oid),
        ("numeric", epsilon),
    ):
        if row["needed"] > row["budget"]:
            raise BudgetExceeded(
                f"epsilon {epsilon:f} is more than the budget of {_holder(root, row['pool'])} has left: "
                f"{row['spent']:f} of {row['budget']:f} is spent",
                f"The epsilons of a {'pool' if row['pool'] else 'source'}'s releases add up, "
                "retracted ones too. To accept the greater loss of privacy: "
                f"SELECT overlook.set_budget({string(root.shown)[1:]}, {row['needed']:f});",
            )


def _holder(root: Member, pool: str | None) -> str:
    return f"the pool {shown(pool)}" if pool else root.shown


def _source_id(root: Member, first_budget: Decimal) -> str:
    found = spi.query(
        "SELECT source_id FROM overlook_private.source_relations WHERE relation::oid = $1", ("oid", root.oid)
    )
    # Under an old snapshot we may miss a row just added. ON CONFLICT then raises a serialization failure.
    found = found or spi.query(
        """WITH source AS (
               INSERT INTO overlook_private.sources (first_name, budget) VALUES ($2, $3) RETURNING id)
           INSERT INTO overlook_private.source_relations SELECT id, $1 FROM source
           ON CONFLICT DO NOTHING RETURNING source_id""",
        ("oid", root.oid),
        ("text", root.shown),
        ("numeric", first_budget),
    )
    return str(found[0]["source_id"])


def record(
    action: str,
    curator: str,
    source_id: str,
    release: tuple[str, str] | None = None,
    published: Layout | None = None,
    readers: list[str] | None = None,
) -> None:
    """`release` is its id and name."""
    release_id, name = release or (None, None)
    person, max_rows = (published and published.privacy_unit) or (None, None)
    spi.query(
        """WITH source AS (
               UPDATE overlook_private.sources SET spent = spent + $6 WHERE id = $3 RETURNING budget, pool),
           pool AS (
               UPDATE overlook_private.pools SET spent = spent + $6 WHERE name = (SELECT pool FROM source))
           INSERT INTO overlook_private.ledger
               (action, curator, source_id, release_id, release, epsilon, privacy_unit, max_rows,
                readers, delta, period, budget, pool)
           SELECT $1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, budget, pool FROM source""",
        ("text", action),
        ("text", curator),
        ("uuid", source_id),
        ("uuid", release_id),
        ("text", name),
        ("numeric", published.epsilon if published else 0),
        ("text", person),
        ("int4", max_rows),
        ("text[]", readers),
        ("numeric", (published and published.delta) or 0),
        ("text", published.growth.column if published and published.growth else None),
    )


def spend(
    root: Member, curator: str, release: tuple[str, str], layout: Layout, readers: list[str] | None
) -> str:
    """Returns the source's id. A first release sets the budget."""
    check_budget(root, layout.epsilon)
    source_id = _source_id(root, first_budget=layout.epsilon)
    record("publish", curator, source_id, release, layout, readers)
    return source_id


def set_budget(root: Member, curator: str, budget: Decimal, pool: str | None) -> None:
    """The sources of a pool all have its budget, and what any of them spends counts for all."""
    lock()
    source_id = _source_id(root, budget)
    (own,) = spi.query("SELECT spent, pool FROM overlook_private.sources WHERE id = $1", ("uuid", source_id))
    if own["pool"] and own["spent"] and pool not in (None, own["pool"]):
        message = f"{root.shown} has spent from the pool {shown(own['pool'])}, and so stays in it"
        raise InvalidArgument(message, "Nothing is ever refunded. Leave the pool out to set its budget.")
    pool = pool or own["pool"]
    members = spi.query(
        """SELECT id::text, name, spent, pool, has_table_privilege($3, relation::oid, 'SELECT') AS readable
           FROM overlook_private.named_sources WHERE id = $1 OR pool IN ($2, $4)""",
        ("uuid", source_id),
        ("text", pool),
        ("name", curator),
        ("text", own["pool"]),
    )
    for member in members:
        if member["readable"] is False:
            message = f"permission denied for {member['name']}, which is in {_holder(root, member['pool'])}"
            raise NotAllowed(message, "Setting a pool's budget needs SELECT on all its sources.")
    members = [each for each in members if each["id"] == source_id or each["pool"] == pool]
    if budget < (spent := sum(member["spent"] for member in members)):
        message = (
            f"epsilon {budget:f} is less than the {spent:f} that {_holder(root, pool)} has already spent"
        )
        raise InvalidArgument(message, f"Nothing is ever refunded. Give at least {spent:f}.")
    if pool:
        spi.query(
            """INSERT INTO overlook_private.pools VALUES ($1, $2, $3)
               ON CONFLICT (name) DO UPDATE SET budget = $2, spent = $3""",
            ("text", pool),
            ("numeric", budget),
            ("numeric", spent),
        )
    spi.query(
        "UPDATE overlook_private.sources SET budget = $2, pool = $3 WHERE id = $1 OR pool = $3",
        ("uuid", source_id),
        ("numeric", budget),
        ("text", pool),
    )
    for member in members:
        record("set_budget", curator, member["id"])
