"""Formulas such as `sex * trend + I(x**2) + (1|year)`, checked against a whitelist.

Every variable and call becomes an atom with a safe name. What is left, and all that the formula library ever sees,
is those names, whole numbers and the operators between terms.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

from hmmcr.graph.expressions import COMPARISONS, FUNCTIONS, NAME, Expression, is_built_in, parse, whole_number
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, unknown

TRANSFORMS = ("I", "abs", "scale", "center", "lag")
AS_FACTOR = ("C", "factor")
BASES = ("poly", "bs")
MOST_CROSSINGS = 8
_RANDOM = re.compile(r"(^|\+)\s*\(\s*1\s*\|([^()|]*)\)\s*(?=\+|-|$)")
_TOKEN = re.compile(rf"\s*(?:({NAME})(\s*\()?|([0-9]+|\*\*|[-+*:/()^]))")


class Atom(NamedTuple):
    text: str
    expression: Expression
    as_factor: bool = False
    basis: tuple[str, int] | None = None
    """For `poly` and `bs`: the function, and its number of columns."""


class Formula(NamedTuple):
    terms: str
    """The fixed part, over the safe names."""
    atoms: dict[str, Atom]
    random: dict[str, tuple[str, ...]]
    """Each random effect's spelling, such as `stage:year`, and its variables."""

    @property
    def fixed_variables(self) -> list[str]:
        parts = (part for atom in self.atoms.values() for part in atom.expression.walk())
        return list(dict.fromkeys(part.value for part in parts if part.kind == "name"))

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys([*self.fixed_variables, *(name for term in self.random.values() for name in term)]))

    @property
    def numeric_variables(self) -> set[str]:
        """The variables that appear outside C(...)."""
        return {name for atom in self.atoms.values() if not atom.as_factor for name in atom.expression.names}

    @property
    def factor_variables(self) -> set[str]:
        """The variables whose every value is a group of its own: those inside C(...), and those of random effects."""
        found = {name for term in self.random.values() for name in term}
        for atom in self.atoms.values():
            if atom.as_factor and not _comparisons(atom.expression):
                found |= atom.expression.names
        return found

    @property
    def steps(self) -> list[Expression]:
        """The comparisons, such as `age > 0`, each of which sorts animals into classes."""
        return [step for atom in self.atoms.values() for step in _comparisons(atom.expression)]


def _comparisons(expression: Expression) -> list[Expression]:
    return [part for part in expression.walk() if part.kind == "call" and part.value in COMPARISONS]


def with_factors(source: str, factors: Collection[str], place: str) -> str:
    """The formula with C(...) around each of these variables where it is a term. Arithmetic on one is left alone."""
    folded = {name.casefold() for name in factors}
    formula = parse_formula(source, place)
    bare = {
        safe
        for safe, atom in formula.atoms.items()
        if atom.expression.kind == "name"
        and atom.expression.value.casefold() in folded
        and not (atom.as_factor or atom.basis)
    }
    if not bare:
        return source
    atoms = {
        safe: atom._replace(text=f"C({atom.text})") if safe in bare else atom for safe, atom in formula.atoms.items()
    }
    return written(formula._replace(atoms=atoms))


def written(formula: Formula) -> str:
    """A formula as text again."""
    fixed = re.sub(r"basis_(v\d+)\(v\d+\)|(v\d+)", lambda safe: formula.atoms[safe[1] or safe[2]].text, formula.terms)
    return " + ".join([fixed, *(f"(1|{term})" for term in formula.random)])


def parse_formula(source: str, place: str) -> Formula:
    limits.check(place, "characters in one formula", len(source), limits.EXPRESSION_LENGTH)
    random: dict[str, tuple[str, ...]] = {}

    def take_random(found: re.Match[str]) -> str:
        variables = tuple(name.strip() for name in found[2].split(":"))
        if not all(re.fullmatch(NAME, name) for name in variables):
            raise HmmcrError(f"{place}: a random effect is written (1|year) or (1|stage:year).")
        random[":".join(variables)] = tuple(name.strip("`") for name in variables)
        return ""

    text = source.strip().removeprefix("~").strip()
    fixed = _RANDOM.sub(take_random, text).strip().removeprefix("+").strip() or "1"
    if not text or "|" in fixed:
        raise HmmcrError(f"{place}: cannot read '{source[:200]}': write terms, with random effects as + (1|year).")
    atoms: dict[str, Atom] = {}
    tokens, at = [], 0
    while at < len(fixed):
        token = _TOKEN.match(fixed, at)
        if not token:
            raise HmmcrError(f"{place}: cannot read '{source[:200]}': {fixed[at:].strip()[:1]!r} is not allowed.")
        end = _closing(fixed, token.end(), place) if token[2] else token.end()
        tokens.append(_atom(fixed[at:end].strip(), atoms, place) if token[1] else token[3].replace("^", "**"))
        at = end
    terms = " ".join(tokens)
    _check_size(terms, atoms, place)
    return Formula(terms, atoms, random)


def _closing(text: str, at: int, place: str) -> int:
    depth = 1
    for end in range(at, len(text)):
        depth += (text[end] == "(") - (text[end] == ")")
        if not depth:
            return end + 1
    raise HmmcrError(f"{place}: a bracket in '{text[:200]}' is never closed.")


def _atom(text: str, atoms: dict[str, Atom], place: str) -> str:
    expression, basis, as_factor = parse(text, place), None, False
    if expression.kind == "call" and expression.value in BASES and len(expression.operands) == 2:
        size = whole_number(expression.operands[1], {}, place)
        if not (3 if expression.value == "bs" else 1) <= size <= 20:
            raise HmmcrError(f"{place}: {text}: poly takes a degree of 1 to 20, and bs 3 to 20 columns.")
        basis, expression = (expression.value, size), expression.operands[0]
    elif expression.kind == "call" and expression.value in AS_FACTOR and len(expression.operands) == 1:
        as_factor, expression = True, expression.operands[0]
    for part in expression.walk():
        if part.kind == "index":
            raise HmmcrError(f"{place}: {text}: square brackets are not allowed in a formula.")
        if part.kind == "call" and not is_built_in(part.value):
            if part.value not in TRANSFORMS:
                raise unknown(place, "function", part.value, [*FUNCTIONS, *TRANSFORMS, *AS_FACTOR, *BASES])
            lagged = len(part.operands) in (1, 2) and part.operands[0].kind == "name"
            if not (lagged if part.value == "lag" else len(part.operands) == 1):
                raise HmmcrError(f"{place}: {text}: lag takes a covariate and years; the others take one argument.")
    atom = Atom(text, expression, as_factor, basis)
    name = next((name for name, known in atoms.items() if known == atom), f"v{len(atoms)}")
    atoms[name] = atom
    return f"basis_{name}({name})" if basis else name


def _check_size(terms: str, atoms: dict[str, Atom], place: str) -> None:
    """Crossing multiplies the number of terms, so it is bounded before anything is expanded."""
    limits.check(place, "variables in one formula", len(atoms), limits.EXPRESSION_DEPTH)
    limits.check(place, "brackets in one formula", terms.count("( "), limits.EXPRESSION_DEPTH)
    powers = [int(power[:9]) for power in re.findall(r"\*\* ([0-9]+)", terms)]
    if len(powers) != terms.count("**") or len(powers) > 1 or sum(powers) > 3:
        raise HmmcrError(f"{place}: between terms, ** can be used once, up to 3; for arithmetic write I(x**4).")
    crossings = terms.count(" * ") + terms.count(") : (")
    limits.check(place, "crossings with * in one formula", crossings, MOST_CROSSINGS)
