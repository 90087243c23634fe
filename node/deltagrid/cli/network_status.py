"""The command that checks a network."""

import typer

from .console import FAILED, JsonFlag, print_json, print_table, warn
from .network_steps import PlaceArgument

__all__ = ["status"]


def status(place: PlaceArgument, as_json: JsonFlag = False) -> None:
    """Show each peer's height, the quorum, certificates and disk. Exit with 1 on a problem."""
    from dataclasses import asdict

    from ..provision.health import check_health

    health = check_health(place)
    if as_json:
        print_json({"ok": not health.problems} | asdict(health))
    else:
        rows = [
            [
                row.name,
                " ".join(role for role, runs in (row.processes or {}).items() if runs) or "-",
                *(
                    "-" if number is None else f"{number:.0f}"
                    for number in (row.height, row.certificate_days, row.disk_years)
                ),
            ]
            for row in health.homes
        ]
        print_table(["Home", "Running", "Height", "Certificate days", "Disk years"], rows, 2)
        for kind, count in health.quorum.items():
            print(f"{kind.title()}: {count['up']} of {count['of']} up, {count['needed']} needed")
        if health.contract_version:
            print(f"Contract {health.contract_version}, ordered by {health.consensus}")
        for notice in health.notices:
            print(f"Notice: {notice}")
        for problem in health.problems:
            warn(problem)
    if health.problems:
        raise typer.Exit(FAILED)
