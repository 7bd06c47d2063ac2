"""The commands, for typer. Their modules import what is heavy inside them, so that each starts quickly."""

from collections.abc import Callable
from typing import Annotated

import typer

from overlook_pg.cli import (
    attach,
    audit,
    demo,
    gateway,
    histogram,
    install,
    policy,
    preview,
    publish,
    refresh,
    releases,
    sql,
    web,
)
from overlook_pg.cli.output import say

app = typer.Typer(
    help="Differential privacy inside PostgreSQL: publish once, query without limit.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help"], "max_content_width": 100},
)
policy_app = typer.Typer(help="Draft, check, import and show policies.", no_args_is_help=True)

_COMMANDS: list[Callable[..., None]] = [
    demo.demo,
    install.install,
    install.status,
    install.uninstall,
    attach.attach,
    audit.audit,
    preview.preview,
    web.curate,
    publish.publish,
    refresh.refresh,
    releases.readers,
    releases.budget,
    releases.retract,
    histogram.histogram,
    sql.sql,
    gateway.gateway,
    web.plot,
    web.serve,
    sql.export,
]
for command in _COMMANDS:
    # Left to itself, the list of commands would cut a long sentence short.
    app.command(
        short_help=(command.__doc__ or "").partition("\n")[0],
        # attach refuses these itself: a usage error would print the rest of an unquoted DSN.
        context_settings={"allow_extra_args": command is attach.attach},
    )(command)
app.add_typer(policy_app, name="policy")
policy_app.command()(policy.init)
policy_app.command()(policy.check)
policy_app.command("import")(policy.import_hillview)
policy_app.command()(policy.show)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"overlook-pg {version('overlook-pg')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass
