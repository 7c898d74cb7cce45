"""Formulas such as `sex * trend + I(x**2) + (1|year)`, checked against a whitelist.

The formula library would run whatever it is given as Python. So every variable and call becomes an atom with a safe
name, and what is left, here `v0 * v1 + v2`, is all that the library ever sees: those names, whole numbers and the
operators between terms. Random effects are taken out first.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

from hmmcr.graph.expressions import (
    COMPARISONS,
    FUNCTIONS,
    MOST_CHARACTERS_QUOTED,
    NAME,
    Expression,
    is_built_in,
    parse,
    whole_number,
)
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, unknown

# The functions that a formula has beyond those of any expression. Only a whole atom can be a factor or a basis.
TRANSFORMS = ("I", "abs", "scale", "center", "lag")
AS_FACTOR = ("C", "factor")
BASES = ("poly", "bs")
OFFSET = "offset"  # a whole term, whose coefficient is one
ANIMAL = "id"  # the random effect that each animal has for life. It is summed over, and is no variable.


class Atom(NamedTuple):
    """A variable or a call in a formula, such as `sex`, `I(x**2)` or `bs(x, 4)`."""

    text: str
    expression: Expression
    """Without any C(...), poly(...) or bs(...) around it."""
    as_factor: bool = False
    basis: tuple[str, int] | None = None
    """For `poly` and `bs`: the function, and its number of columns."""
    is_offset: bool = False


class Formula(NamedTuple):
    """A formula, split into its fixed terms, their atoms and its random effects."""

    terms: str
    """The fixed part, over the safe names."""
    atoms: dict[str, Atom]
    """What each safe name stands for."""
    random: dict[str, tuple[str, ...]]
    """Each random effect's spelling, such as `stage:year`, and its variables."""

    @property
    def offsets(self) -> list[str]:
        """The safe names of the atoms that are added as they are. They are not in `terms`."""
        return [name for name, atom in self.atoms.items() if atom.is_offset]

    @property
    def fixed_variables(self) -> list[str]:
        """The variables of the fixed terms, in the order of their first mention."""
        names: list[str] = []
        for atom in self.atoms.values():
            names.extend(part.value for part in atom.expression.walk() if part.kind == "name")
        return list(dict.fromkeys(names))

    @property
    def _random_variables(self) -> list[str]:
        names: list[str] = []
        for term, variables in self.random.items():
            if term != ANIMAL:
                names.extend(variables)
        return names

    @property
    def variables(self) -> list[str]:
        """Those of the fixed terms, then any others of the random effects."""
        return list(dict.fromkeys([*self.fixed_variables, *self._random_variables]))

    @property
    def numeric_variables(self) -> set[str]:
        """The variables that appear outside C(...)."""
        names: set[str] = set()
        for atom in self.atoms.values():
            if not atom.as_factor:
                names |= atom.expression.names
        return names

    @property
    def factor_variables(self) -> set[str]:
        """The variables whose every value is a group of its own: those inside C(...), and those of random effects."""
        names = set(self._random_variables)
        for atom in self.atoms.values():
            if atom.as_factor and not _comparisons(atom.expression):
                names |= atom.expression.names
        return names

    @property
    def steps(self) -> list[Expression]:
        """The comparisons, such as `age > 0`, each of which sorts animals into classes."""
        comparisons = []
        for atom in self.atoms.values():
            comparisons.extend(_comparisons(atom.expression))
        return comparisons


def _comparisons(expression: Expression) -> list[Expression]:
    return [part for part in expression.walk() if part.is_call_of(*COMPARISONS)]


def with_factors(source: str, factors: Collection[str], place: str) -> str:
    """The formula with C(...) around each of these variables where it is a term. Arithmetic on one is left alone."""
    folded_factors = {name.casefold() for name in factors}
    formula = parse_formula(source, place)
    wrapped = {}
    for safe_name, atom in formula.atoms.items():
        is_bare = atom.expression.kind == "name" and not (atom.as_factor or atom.basis or atom.is_offset)
        if is_bare and atom.expression.value.casefold() in folded_factors:
            wrapped[safe_name] = atom._replace(text=f"C({atom.text})")
    if not wrapped:
        return source
    return written(formula._replace(atoms=formula.atoms | wrapped))


_SAFE_NAME = re.compile(r"basis_(?P<in_basis>v\d+)\(v\d+\)|(?P<plain>v\d+)")


def written(formula: Formula) -> str:
    """A formula as text again."""

    def text_of(safe: re.Match[str]) -> str:
        safe_name = safe["plain"] if safe["in_basis"] is None else safe["in_basis"]
        return formula.atoms[safe_name].text

    fixed_part = _SAFE_NAME.sub(text_of, formula.terms)
    random_effects = [f"(1|{term})" for term in formula.random]
    offsets = [formula.atoms[name].text for name in formula.offsets]
    return " + ".join([fixed_part, *offsets, *random_effects])


def parse_formula(source: str, place: str) -> Formula:
    """A checked formula, or an error that starts with `place`. A leading `~` is allowed."""
    limits.check(place, "characters in one formula", len(source), limits.EXPRESSION_LENGTH)
    text = source.strip().removeprefix("~").strip()
    fixed_part, random = _split_off_random_effects(text, place)
    if not text or "|" in fixed_part:
        raise _unreadable(source, place, "write terms, with random effects as + (1|year)")
    terms, atoms = _with_safe_names(fixed_part, source, place)
    _check_size(terms, atoms, place)
    return Formula(_without_offsets(terms, atoms, source, place), atoms, random)


def _without_offsets(terms: str, atoms: dict[str, Atom], source: str, place: str) -> str:
    """The terms less each offset, which must be added by itself."""
    tokens = terms.split()
    for name, atom in atoms.items():
        if not atom.is_offset:
            continue
        at = tokens.index(name)
        before, after = tokens[:at], tokens[at + 1 :]
        is_added = before[-1:] in ([], ["+"]) and after[:1] in ([], ["+"], ["-"])
        if not is_added or before.count("(") != before.count(")") or name in after:
            raise _unreadable(source, place, f"write {atom.text} once, as a term of its own, after a +")
        tokens = [*before[:-1], *after] if before else ["1", *after]
        if tokens[:2] == ["1", "+"]:
            tokens = tokens[2:]
    return " ".join(tokens)


def _unreadable(source: str, place: str, fault: str) -> HmmcrError:
    return HmmcrError(f"{place}: cannot read '{source[:MOST_CHARACTERS_QUOTED]}': {fault}.")


# A whole term of the form (1|...), with the plus sign before it.
_RANDOM_EFFECT = re.compile(r"(?:^|\+)\s*\(\s*1\s*\|(?P<variables>[^()|]*)\)\s*(?=\+|-|$)")


def _split_off_random_effects(text: str, place: str) -> tuple[str, dict[str, tuple[str, ...]]]:
    """The fixed part, which is the intercept if nothing else is left; and the variables of each random effect."""
    random = {}
    for effect in _RANDOM_EFFECT.finditer(text):
        variables = [name.strip() for name in effect["variables"].split(":")]
        if not all(re.fullmatch(NAME, name) for name in variables):
            raise HmmcrError(f"{place}: a random effect is written (1|year) or (1|stage:year).")
        random[":".join(variables)] = tuple(name.strip("`") for name in variables)

    fixed_part = _RANDOM_EFFECT.sub("", text).strip().removeprefix("+").strip()
    if not fixed_part:
        fixed_part = "1"
    return fixed_part, random


# A name, with the opening bracket if it is called; or else a whole number, an operator or a bracket.
_TOKEN = re.compile(rf"\s*(?:(?P<name>{NAME})(?P<call>\s*\()?|(?P<symbol>[0-9]+|\*\*|[-+*:/()^]))")


def _with_safe_names(fixed_part: str, source: str, place: str) -> tuple[str, dict[str, Atom]]:
    """The fixed terms over safe names, with one space between tokens; and the atom of each name."""
    atoms: dict[str, Atom] = {}
    tokens = []
    start = 0
    while start < len(fixed_part):
        token = _TOKEN.match(fixed_part, start)
        if not token:
            character = fixed_part[start:].strip()[:1]
            raise _unreadable(source, place, f"{character!r} is not allowed")
        end = _end_of_call(fixed_part, token.end(), place) if token["call"] else token.end()
        if token["name"]:
            atom = _read_atom(fixed_part[start:end].strip(), place)
            safe_name = _safe_name(atom, atoms)
            atoms[safe_name] = atom
            tokens.append(f"basis_{safe_name}({safe_name})" if atom.basis else safe_name)
        else:
            tokens.append(token["symbol"].replace("^", "**"))
        start = end
    return " ".join(tokens), atoms


def _end_of_call(text: str, start: int, place: str) -> int:
    """The position after the bracket that closes the one just before `start`."""
    depth = 1
    for position in range(start, len(text)):
        if text[position] == "(":
            depth += 1
        elif text[position] == ")":
            depth -= 1
        if depth == 0:
            return position + 1
    raise HmmcrError(f"{place}: a bracket in '{text[:MOST_CHARACTERS_QUOTED]}' is never closed.")


def _safe_name(atom: Atom, atoms: dict[str, Atom]) -> str:
    """The name that this atom already has, so that its mentions are one variable; or else the next new one."""
    for safe_name, earlier in atoms.items():
        if earlier == atom:
            return safe_name
    return f"v{len(atoms)}"


def _read_atom(text: str, place: str) -> Atom:
    expression = parse(text, place)
    if expression.is_call_of(*BASES) and len(expression.operands) == 2:
        variable, size = expression.operands
        columns = whole_number(size, {}, place)
        _check_basis(expression.value, columns, f"{place}: {text}")
        atom = Atom(text, variable, basis=(expression.value, columns))
    elif expression.is_call_of(*AS_FACTOR) and len(expression.operands) == 1:
        atom = Atom(text, expression.operands[0], as_factor=True)
    elif expression.is_call_of(OFFSET) and len(expression.operands) == 1:
        atom = Atom(text, expression.operands[0], is_offset=True)
    else:
        atom = Atom(text, expression)
    _check_arithmetic(atom, place)
    return atom


FEWEST_COLUMNS = {"poly": 1, "bs": 3}  # a cubic spline with no inner knots has three
MOST_COLUMNS = 20  # a curve that needs more is better written as a factor or a random effect


def _check_basis(function: str, columns: int, place: str) -> None:
    if not FEWEST_COLUMNS[function] <= columns <= MOST_COLUMNS:
        raise HmmcrError(
            f"{place}: poly takes a degree of {FEWEST_COLUMNS['poly']} to {MOST_COLUMNS}, "
            f"and bs {FEWEST_COLUMNS['bs']} to {MOST_COLUMNS} columns."
        )


def _check_arithmetic(atom: Atom, place: str) -> None:
    """Refuse indices, and any call but a proper one of a built-in function or a transform."""
    for part in atom.expression.walk():
        if part.kind == "index":
            raise HmmcrError(f"{place}: {atom.text}: square brackets are not allowed in a formula.")
        if part.kind != "call" or is_built_in(part.value):
            continue
        if part.value not in TRANSFORMS:
            raise unknown(place, "function", part.value, [*FUNCTIONS, *TRANSFORMS, *AS_FACTOR, *BASES, OFFSET])
        if part.value == "lag":
            is_proper = len(part.operands) in (1, 2) and part.operands[0].kind == "name"
        else:
            is_proper = len(part.operands) == 1
        if not is_proper:
            raise HmmcrError(f"{place}: {atom.text}: lag takes a covariate and years; the others take one argument.")


MOST_CROSSINGS = 8  # each can double the number of terms
HIGHEST_POWER = 3  # (a + b + ...)**3 has every interaction of up to three variables
MOST_DIGITS = 9  # more of a power are not read, since Python refuses to convert a very long number


def _check_size(terms: str, atoms: dict[str, Atom], place: str) -> None:
    """Crossing multiplies the number of terms, so it is bounded before anything is expanded."""
    limits.check(place, "variables in one formula", len(atoms), limits.EXPRESSION_DEPTH)
    limits.check(place, "brackets in one formula", terms.count("( "), limits.EXPRESSION_DEPTH)

    powers = [int(digits[:MOST_DIGITS]) for digits in re.findall(r"\*\* ([0-9]+)", terms)]
    all_are_numbers = len(powers) == terms.count("**")
    if not all_are_numbers or len(powers) > 1 or sum(powers) > HIGHEST_POWER:
        raise HmmcrError(
            f"{place}: between terms, ** can be used once, up to {HIGHEST_POWER}; for arithmetic write I(x**4)."
        )

    crossings = terms.count(" * ") + terms.count(") : (")
    limits.check(place, "crossings with * in one formula", crossings, MOST_CROSSINGS)
