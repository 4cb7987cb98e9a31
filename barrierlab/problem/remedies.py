"""What to tell a user whose formula has a name with no value, or a variable out of its place.

Following a remedy must give the problem that was meant. Where that cannot be known, the remedy
names the reading that it holds for, and where there is none, it says so.
"""

import re
from typing import NoReturn

from barrierlab.errors import MisplacedTime, MissingParameters, quote
from barrierlab.formulas.names import canonical, is_symbol
from barrierlab.formulas.tokens import Source

# What the state is called: a voltage or a variance, a rate, a population, a position.
_STATE = re.compile(r"[vVyYzZruUnNpPqQ]|[vV]_?m|[A-Za-z]_[tT]")
_START = re.compile(r"[XSs]_?0|x_0")
_STEP = ("H", "u", "theta", "Theta")  # Heaviside's function
_LEVELS = ("barrier.lower", "barrier.upper")
_TIMES = ("barrier.dates", "barrier.watch_from", "barrier.watch_to")
_INLINE = "a parameter is one number, so write this formula itself wherever its name stands"
_AS_A_PRODUCT = "{0}(…) is read as {0} times the bracket: if it is a function, write its formula"
_AMOUNTS_AT_HIT = ("barrier.rebate", "payoff.cash")
# What people call a second variable, a noise, and a sum along the path.
_SECOND = re.compile(r"[vVyYzZ]|[A-Za-z]+_t|var|variance")
_NOISE = re.compile(r"(xi|eta|zeta|noise|randn?|W|B)(_t)?")
_AVERAGE = re.compile(
    r"(?i:average|avg|mean|integral|sum|area)\w*|\w+_?(?i:avg|bar|mean|average)|A"
)

A_SYSTEM = 'choose the model "Your own equations" (name = "system")'
DATE_COUNTS = (
    "Give the number of equally spaced dates up to the horizon (52 is weekly if the horizon is one "
    "year, 26 if it is half), or list times in square brackets, as [0.25, 0.5]. To watch all the "
    "time, leave it out."
)


class FieldSource(Source):
    """The text of a problem's field. Its errors give the remedy that suits the field's `key`."""

    def refuse_missing(self, missing: list[str], uses_state: bool) -> NoReturn:
        lacks_state = "x" in self.variables and not uses_state
        found = {name: self._hints(name, lacks_state and not self.state) for name in missing}
        hints = {name: hint for name, hint in found.items() if hint}
        name = next((name for name in missing if name not in hints), missing[0])
        known = sorted(self.declared | set(self.state))
        cased = [other for other in known if other.lower() == canonical(name).lower()]
        glued = [other for other in known if name in (other + "x", other + "t")]
        fault = f"{self.subject} uses {', '.join(missing)}, with no value."
        is_word = re.fullmatch(r"[^\W\d_]+|[nN]/[aA]", self.text) and not is_symbol(self.text)
        if is_word and "x" not in self.variables:  # such as "weekly"
            fault = f"{self.key} must be a number, and '{self.text}' is no parameter. "
            fault += how_to_give(self.key)
        sentences = [
            fault,
            *hints.values(),
            *(f"Letter case matters: {other} has a value." for other in cased[:1]),
            *(f"For a product write {other}*{name[-1]}." for other in glued[:1]),
            *[f"If {name} is a variable, give it an equation, d{name} = …, and a start in x0."]
            * (bool(self.state) and "x" in self.variables and name not in hints),
            f"If {name} is a parameter, give it its value under [parameters], or in Python as "
            f"parameters={{'{name}': …}}.",
        ]
        raise MissingParameters(" ".join(sentences), tuple(missing), hints)

    def _hints(self, name: str, lacks_state: bool) -> str:
        if self.state and re.fullmatch(r"(.+?)_?0", name):
            start = name.removesuffix("0").removesuffix("_")
            start = self.state[0] if name == "x0" and "x" not in self.state else start
            if start in self.state:
                return f'If {name} is the start, give it a value and set x0.{start} = "{name}".'
        if any(re.search(rf"\b{name}\s*\(\s*{one}\s*\)", self.text) for one in self.state):
            return _AS_A_PRODUCT.format(name) + "."
        own = None if self.state and _START.fullmatch(name) else _hint(name, self.text, lacks_state)
        further = _further_variable(name, self.key, self.state) if "x" in self.variables else None
        return " ".join(filter(None, [own, further]))

    def refuse_infinite(self) -> NoReturn:
        self.refuse(f"must be a finite number: {instead_of_infinity(self.key)}")

    def check_variable(self, name: str) -> None:
        if name == "t":
            raise MisplacedTime(
                f"{self.key} {quote(self.text)} uses the time t, which this field "
                f"cannot: {_instead_of_time(self.key)}."
            )
        if self.state and name not in self.state:
            self.refuse(
                f"uses {name}, which has no equation: add d{name} = … with a start in x0, or write "
                f"one of the variables, {', '.join(self.state)}"
            )
        if self.state:
            remedy = _instead_of_variable(self.key, self.state[0], self.text)
            self.refuse(f"uses the variable {name}, which this field cannot: {remedy}")
        if self.key.startswith("model."):
            self.refuse(
                f"uses the state {name}, but this model's numbers are constants. For a drift or "
                'diffusion that varies, choose the model "Your own formulas" (name = "custom")'
            )
        if name == "x":
            self.refuse(
                "uses the state x, which only a typed drift, diffusion or payoff may: "
                + _instead_of_state(self.key)
            )


def _hint(name: str, text: str, lacks_state: bool) -> str | None:
    """What a name with no value may have been meant as, if not as a parameter.

    `lacks_state` is whether the formula could use x and does not.
    """
    called = re.search(rf"(?<![^\W\d]){re.escape(name)}\s*\((\s*t\s*\))?", text)
    if lacks_state and _STATE.fullmatch(name) and (not called or called[1]):
        typed = called[0] if called else name
        return f"If {typed} is the state, write x in its place: a parameter would be a constant."
    if name in ("dt", "dW", "dB"):
        return f"Leave out {name}: the drift and the diffusion are what multiply dt and dW."
    if _START.fullmatch(name):
        return f"If {name} is the start, write x0."
    # k(1 - x) is plainly a product, and f(x) or H(t - 1) is not.
    if called and (called[1] or re.match(r"\s*(t\s*-|x\s*\))", text[called.end() :])):
        step = ", or heaviside(…) for a step" * (canonical(name) in _STEP)
        return f"{_AS_A_PRODUCT.format(name)}{step}."
    return None


def _further_variable(name: str, key: str, state: tuple[str, ...]) -> str | None:
    """The hint for a name that may be no constant, and so need an equation of its own."""
    where = "model.equations" if state else f"a system: {A_SYSTEM}"
    if key.startswith("payoff.") and _AVERAGE.fullmatch(name):
        return (
            f"If {name} is the path's average, it is A/T for a variable A that starts at 0, with "
            f"dA = {state[0] if state else 'x'}*dt in {where}."
        )
    if key.startswith("model.") and _NOISE.fullmatch(canonical(name)):
        white = "write dW in place of it and its dt" if state else "its size is the diffusion"
        return (
            f"If {name} is white noise, {white}. If it is coloured noise, it needs an equation of "
            f"its own in {where}."
        )
    if not state and _SECOND.fullmatch(name):
        return f"If {name} is a second variable, it needs an equation of its own in {where}."
    return None


def how_to_give(key: str) -> str:
    """What this number's field takes."""
    if key == "barrier.dates":
        return DATE_COUNTS
    optional = key.startswith("barrier.") or key == "payoff.so_far"
    return f"Write it in figures{', or leave it out to have none' * optional}."


def _instead_of_time(key: str) -> str:
    """The remedy for t in a field that cannot use it."""
    if key.startswith("parameters."):
        return _INLINE
    if key.startswith("payoff."):
        return (
            "if the horizon is meant, write T. For an amount that depends on the time of a hit, "
            "put t in barrier.rebate or in the cash of a touch"
        )
    if key.startswith("model."):
        return "this model has no form that changes with time"
    return "if the horizon is meant, write T" if key in _TIMES else "give it as a number"


def _instead_of_state(key: str) -> str:
    """The remedy for x in a field that cannot use it."""
    if key == "rate":
        return "a rate that moves with the state is not offered"
    if key.startswith("parameters."):
        return _INLINE
    if key in ("x0", "horizon", *_TIMES):
        return "give it as a number"
    if key in _LEVELS:
        return "if the start is meant, write x0. A level that follows the path is not offered"
    at_hit = f". To read the state at the hit, {A_SYSTEM}" * (key in _AMOUNTS_AT_HIT)
    return f"if the start is meant, write x0{at_hit}"


def _instead_of_variable(key: str, first: str, text: str) -> str:
    """The remedy for a system's variable in a field that cannot read one."""
    difference = f'"{first} - ({text})"'
    if key in _LEVELS:
        return f"for a level that follows the path, set it to 0 and barrier.on to {difference}"
    if key == "payoff.strike":
        return f"for a floating strike, set it to 0 and payoff.on to {difference}"
    if key == "rate":
        return (
            f"for a random rate, set it to 0, add dR = ({text})*dt with the start 0, and multiply "
            "each payment by exp(-R) in a typed formula"
        )
    if key.startswith("parameters."):
        return _INLINE
    typed = ", or choose a typed payoff to pay it" * key.startswith("payoff.")
    return f"if its start is meant, make that a parameter{typed}"


def instead_of_infinity(key: str) -> str:
    """The remedy for an infinite value in this field."""
    if key == "horizon":
        return "for all time, keep a finite horizon and ask exit_law for inf, or mean_exit_time"
    if key in _LEVELS:
        return "for no barrier, leave its key out"
    if key in ("barrier.dates", "barrier.watch_to"):
        return "to watch all the time up to the horizon, leave its key out"
    return "give it in figures"
