"""`jaxbeam verify`: the closed forms against independent derivatives, as a table."""

import typer

from jaxbeam.cli.console import progress, say
from jaxbeam.diagnosis.verify import DIMS, ORDER, STATEMENTS, Check, checks


def verify() -> None:
    """Check the mathematics on this machine, and print the worst errors."""
    results = []
    with progress("Checking", sum(len(each.dims) for each in STATEMENTS.values())) as advance:
        for check in checks():
            results.append(check)
            advance(len(results))
    print(_table(results))
    misses = sum(not check.passed for check in results)
    if misses:
        say(
            f"error: {misses} of {len(results)} checks missed their limit, so results from this "
            "installation cannot be trusted; reinstall jaxbeam and JAX, or report this table."
        )
        raise typer.Exit(1)
    print(f"All {len(results)} checks pass, for degrees 0 to {ORDER} and zero distance too.")


def _table(results: list[Check]) -> str:
    width = max(len(check.name) for check in results)

    def line(label: str, cells: list[str], verdict: str = "") -> str:
        return f"{label:{width}}{''.join(f'{cell:>9}' for cell in cells)}  {verdict}".rstrip()

    lines = [line("Worst relative error", [*(f"d = {dim}" for dim in DIMS), "limit"])]
    for name in dict.fromkeys(check.name for check in results):
        row = [check for check in results if check.name == name]
        errors = {check.dim: f"{check.error:.1e}" for check in row}
        cells = [*(errors.get(dim, "-") for dim in DIMS), f"{row[0].tolerance:.0e}"]
        lines.append(line(name, cells, "ok" if all(check.passed for check in row) else "MISS"))
    return "\n".join(lines)
