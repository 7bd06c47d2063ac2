"""`overlook audit`."""

import typer

from overlook_pg.cli.options import Dsn, Format, OutputFormat
from overlook_pg.cli.output import note, print_rows, progress, say
from overlook_pg.cli.session import connected

_EXPOSED = 3  # apart from 1, so that a monitor can tell a finding from an audit that could not run


def audit(dsn: Dsn = None, format: Format = OutputFormat.TABLE) -> None:
    """Find the ways in which analysts could get around a release."""
    import overlook_pg.audit

    with connected(dsn) as connection, progress("Reading the catalogs"):
        findings = overlook_pg.audit.audit(connection)
    rows = [["exposure" if each.is_exposure else "note", *each[1:]] for each in findings]
    exposures = sum(each.is_exposure for each in findings)
    if format == OutputFormat.TABLE:
        for severity, _, problem, fix in rows:
            say(f"{severity.capitalize()}: {problem}")
            say(f"  Fix: {fix}")
            say()
        if not exposures:
            say("No exposure found.")
    else:
        print_rows(["severity", "kind", "problem", "fix"], rows, format)
    if exposures:
        note(f"Exposures found: {exposures}. Apply each fix as a superuser, and audit again.")
        raise typer.Exit(_EXPOSED)
