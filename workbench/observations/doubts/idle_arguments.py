"""Arguments that can have no effect beside the others."""

from workbench.observations.layouts.rows import Rows


def doubt_idle_arguments(rows: Rows) -> None:
    arguments = rows.arguments

    def tell(argument: str, reason: str) -> None:
        rows.ledger.warnings.append(f"{argument} has no effect here: {reason}.")

    if arguments.has_any("period", "year_starts"):
        cycle = "period" if arguments.period else "year_starts"
        counts_from_cycle = f"with {cycle}, time counts from the start of each cycle"
        if arguments.clock == "spell":
            tell("clock='spell'", counts_from_cycle)
        if arguments.origin is not None and not _origin_acts_on_a_cycle(rows):
            tell("origin", counts_from_cycle)

    if arguments.end is not None and (arguments.visits or "survivors" in rows.roles):
        tell("end", "nothing is known after the last visit, so each is censored there")


def _origin_acts_on_a_cycle(rows: Rows) -> bool:
    starts_the_watch = not rows.arguments.has_any("entry", "time", "stages")
    starts_the_cycles = rows.cyclic and "origin" in rows.time_line.constants
    return starts_the_watch or starts_the_cycles
