"""The units of time that dates and clock times can be counted in."""

MINUTE = 60.0
HOUR = 60 * MINUTE
DAY = 24 * HOUR
YEAR = 365.25 * DAY

# The length of each unit, in seconds.
SECONDS = {
    "seconds": 1.0,
    "minutes": MINUTE,
    "hours": HOUR,
    "days": DAY,
    "weeks": 7 * DAY,
    "months": YEAR / 12,
    "years": YEAR,
}


def plural(unit: object) -> str:
    """A unit as `SECONDS` spells it, so that "Day" is "days"."""
    return str(unit).lower().removesuffix("s") + "s"
