"""What the words of a field sheet usually mean. Each pattern is matched against `plain_words` of a label or header."""

import re
import unicodedata

from workbench.observations.files.cells import folded

# Headers of times
BIRTH = re.compile(r"\b(born|birth\w*|dob|hatch\w*|laid)\b")
AGE = re.compile(r"\bage\b")
TIME_FROM_OWN_START = re.compile(
    r"\b(age|old|since|after|post|dp[hif]|incubation|gestation|(nest|egg|chick|brood|life) (day|week|month|year)s?)\b"
)
LENGTH = re.compile(r"\b(duration|dur|length|futime|follow ?up|exposure|tracked|watched|monitored)\b")
FIRST_WATCHED = re.compile(
    r"^((date|day|time|age)( (of|at|when))? ?)?(first ?)?(entry|entered|found|discover(ed|y)|enrol\w*|captured?"
    r"|first ?seen|(tagg|collar|ring|band|mark)(ed|ing))( ?(date|day|time|age|on|at))?$"
)

# States and fates
DEATH = re.compile(r"\b(dead|died|death|killed|deceased|mortality|shot)\b")
NOT_SEEN = re.compile(r"^(unk|unknown|missing|lost|unseen|unobserved|not (found|seen|detected|observed|checked))$")
CENSORING = re.compile(
    r"^(0|no|false|none|unk|ok|active)$|\b(alive|living|surviv(ed|ing|or)|cens\w*|lost|missing|unknown|ongoing"
    r"|withdr[ae]wn?|drop(ped)? ?(out|off)|(end of study|study end\w*)|ltfu"
    r"|(collar|tag|radio|transmitter|battery|signal|equipment) (fail|loss|drop|malf|remov|died|dead|shed|slip)\w*"
    r"|(slipped|shed|dropped|failed) (collar|tag))\b"
)
# These can be real fates too, so they raise a doubt only where nobody is censored.
TRACKING = re.compile(
    r"\b(fade\w*|signal|collar\w*|transmitter|radio|tag|battery|gps|emigra\w*|disappear\w*|vanished|gone|escaped"
    r"|removed|removal|released|slipped|shed|off air|out of range|moved (away|out)|left (the )?(study|area|site)"
    r"|(not|never) (found|seen|detected|relocated|recaptured)|no contact|eof)\b"
)
STILL_THERE = re.compile(
    r"^(0|no|false|none|ok)$|\b(alive|living|live|active|present|surviv\w*|ongoing|still|end of study|study end\w*)\b"
)
SUCCESS = re.compile(r"\b(hatch\w*|fledg\w*|success\w*)\b")
UNKNOWN = re.compile(r"\b(unk|unknown)\b")
UNKNOWN_FATE = re.compile(r"\b(unk|unknown|uncertain|undetermined|lost|missing|ltfu|not found|disappear\w*)\b")
ONLY_CENSORED = re.compile(r"^(right )?cens\w*$")

# Headers of counts and flags
COUNT_OF_SURVIVORS = re.compile(
    r"^((n|no|num|number|count)( of)? ?)?(surv|survivors?|surviving|survived|alive|live|living|remaining|lx)"
    r"( (n|count))?$"
)
HEAD_COUNT = re.compile(r"^(n|counts?|abundance|freq(uency)?|(n|num|number|count)( of)? (individuals|animals|plants))$")
SHARE = re.compile(r"%|\b(percent\w*|per cent|pct|perc|prop|proportion|share|fraction|lx)\b")
NO_EVENT_FLAG = re.compile(r"^(is )?(censored|alive|survived)$")

BETWEEN_JOINED_WORDS = re.compile(r"(?<=[a-z]{2})(?=[A-Z][a-z])")


def plain_words(text: object) -> str:
    """In lower case, without accents, and with spaces for punctuation and between the words of NestAge."""
    if isinstance(text, str):
        text = BETWEEN_JOINED_WORDS.sub(" ", text)
    letters = [letter for letter in unicodedata.normalize("NFKD", folded(text)) if not unicodedata.combining(letter)]
    return re.sub(r"[\s_.-]+", " ", "".join(letters)).strip()


def says(pattern: re.Pattern[str], text: object) -> bool:
    return bool(pattern.search(plain_words(text)))
