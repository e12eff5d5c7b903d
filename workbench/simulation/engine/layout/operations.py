"""The operations of the stack machine that evaluates expressions. They are numbered so that a kind is a range."""

CODES: dict[str, int] = {}  # by the `op` of a bound expression's node


def _numbered(*names: str) -> list[int]:
    return [CODES.setdefault(name, len(CODES)) for name in names]


# Those that push a value.
CONSTANT, PLACE, SELF, OTHER = _numbered("constant", "place", "self", "other")
SELF_AT, OTHER_AT, TIME = _numbered("self.at", "other.at", "time")
COUNT, TOTAL, OWN_COUNT, OWN_TOTAL = _numbered("count", "total", "own count", "own total")

# Those of one value.
FIRST_OF_ONE = len(CODES)
NEGATE, NOT, ABS, FLOOR, CEIL = _numbered("neg", "not", "abs", "floor", "ceil")
EXP, LOG, LOG10, SQRT, SIN, COS = _numbered("exp", "log", "log10", "sqrt", "sin", "cos")
FIRST_DRAW_OF_ONE = len(CODES)
EXPONENTIAL, POISSON, BERNOULLI = _numbered("exponential", "poisson", "bernoulli")

# Those of two values.
FIRST_OF_TWO = len(CODES)
ADD, MULTIPLY, DIVIDE, REMAINDER, POWER, MIN, MAX = _numbered("+", "*", "/", "%", "**", "min", "max")
LESS, AT_MOST, GREATER, AT_LEAST, EQUAL, UNEQUAL = _numbered("<", "<=", ">", ">=", "==", "!=")
AND, OR, THRESHOLD = _numbered("and", "or", "timed")
KEY, ENVIRONMENT = _numbered("key", "environment")  # of the number of a step function, and a key or the date
FIRST_DRAW_OF_TWO = len(CODES)
UNIFORM, NORMAL, LOGNORMAL, GAMMA = _numbered("uniform", "normal", "lognormal", "gamma")

# The choice between two values by a third, and the end of a program.
IF, END = _numbered("if", "end")
