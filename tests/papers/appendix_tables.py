"""The hand-derived history probabilities of Brandão et al. (2021), Appendix 2, Tables A2.1 to A2.14.

Each table is a generator of its columns, one for each year. A cell printed as zero is left at zero, so the tables'
omissions are kept. Where the scan leaves a subscript or a symbol in doubt, a comment gives the reading.

`t` counts years from the sighting that starts a stretch of history; for a calf it is her age.
"""

from itertools import islice, pairwise
from typing import NamedTuple

from tests.papers.rates import maturing


class Column(NamedTuple):
    immature: float = 0
    calving: float = 0
    receptive: float = 0
    resting: float = 0
    dead: float = 0


class Tables:
    """The tables for one stretch of a history. `rates[t]` governs the step from t to t + 1 and the survey of t."""

    def __init__(self, rates, phi=maturing, dead_accumulate=True):
        self.rates, self.phi, self.dead_accumulate = rates, phi, dead_accumulate

    # Cells that recur. Each takes the column of year t and gives a value for year t + 1.

    def stays_immature(self, t, P):
        return P.immature * (1 - self.phi(self.rates[t], t)) * self.rates[t].S

    def matures(self, t, P):
        return P.immature * self.phi(self.rates[t], t) * self.rates[t].S

    def calves(self, t, P):
        r = self.rates[t]
        return P.receptive * (1 - r.gamma - r.delta) * r.S

    def missed(self, t, P):
        return self.calves(t, P) * (1 - self.rates[t + 1].p_adult)

    def conceives(self, t, P):
        r = self.rates[t]
        return P.calving * r.alpha * r.S + P.receptive * r.delta * r.S + P.resting * (1 - r.beta) * r.S

    def rests(self, t, P):
        r = self.rates[t]
        return P.calving * (1 - r.alpha) * r.S + P.receptive * r.gamma * r.S + P.resting * r.beta * r.S

    def dead(self, t, P):
        """The printed row holds one year's deaths only, and the immature tables have no such row."""
        living = P.immature + P.calving + P.receptive + P.resting
        return living * (1 - self.rates[t].S) + (P.dead if self.dead_accumulate else 0)

    def sighted(self, t, P):
        return Column(calving=self.calves(t, P) * self.rates[t + 1].p_adult)

    def year_after_calving(self):
        r = self.rates[0]
        return Column(receptive=r.alpha * r.S, resting=(1 - r.alpha) * r.S)

    def first_four_years(self):
        r = self.rates[0]
        yield (P := Column(immature=r.Sj * r.rho, dead=1 - r.Sj * r.rho))
        for t in (1, 2, 3):
            yield (P := Column(immature=P.immature * self.rates[t].S, dead=self.dead(t, P)))
        return P

    # First seen with a calf.

    def CA1(self, t, P):
        """A2.1: 10000..."""
        yield (P := self.year_after_calving()._replace(dead=1 - self.rates[0].S))
        r = self.rates[1]
        yield Column(
            calving=self.missed(1, P),
            receptive=P.resting * (1 - r.beta) * r.S + P.receptive * r.delta * r.S,
            resting=P.receptive * r.gamma * r.S + P.resting * r.beta * r.S,
            dead=self.dead(1, P),
        )

    def CA2(self, t, P):
        """A2.2: 10001. The receptive cell of the second year has no term from resting."""
        yield (P := self.year_after_calving())
        again = P.receptive * self.rates[1].delta * self.rates[1].S
        yield (P := Column(calving=self.missed(1, P), receptive=again, resting=self.rests(1, P)))
        yield (P := Column(receptive=self.conceives(2, P)))
        yield self.sighted(3, P)

    def CA3(self, t, P):
        """A2.3: 1001."""
        yield (P := self.year_after_calving())
        yield (P := Column(receptive=self.conceives(1, P)))
        yield self.sighted(2, P)

    def CA4(self, t, P):
        """A2.4: 101."""
        yield (P := Column(receptive=self.rates[0].alpha * self.rates[0].S))
        yield self.sighted(1, P)

    def MNA(self, t, P):
        """A2.5: one year of a mature female, far from any sighting."""
        yield Column(0, self.missed(t, P), self.conceives(t, P), self.rests(t, P), self.dead(t, P))

    def MUCA(self, t, P):
        """A2.6: the three years that end in a mature female's sighting."""
        yield (P := Column(calving=self.missed(t, P), receptive=self.conceives(t, P), resting=self.rests(t, P)))
        yield (P := Column(receptive=self.conceives(t + 1, P)))
        yield self.sighted(t + 2, P)

    # First seen as a calf.

    def FCA1(self, t, P):
        """A2.7: C000001."""
        P = yield from self.first_four_years()
        yield (P := Column(receptive=self.matures(4, P)))
        yield self.sighted(5, P)

    def FCA2(self, t, P):
        """A2.8: C0000001. The receptive cell at age 5 is zero."""
        P = yield from self.first_four_years()
        yield (P := Column(immature=self.stays_immature(4, P)))
        yield (P := Column(receptive=self.matures(5, P)))
        yield self.sighted(6, P)

    def FCA3(self, t, P):
        """A2.9: C00000001. Its columns to age 6 are those of A2.10. Maturing at 6 is read as from the age 6 column."""
        P = yield from self.FCA4(t, P)
        yield (P := Column(receptive=self.matures(6, P) + self.conceives(6, P)))
        yield self.sighted(7, P)

    def FCA4(self, t, P):
        """A2.10: to age 6, for a calf who is not seen again before 9."""
        P = yield from self.first_four_years()
        yield (P := Column(immature=self.stays_immature(4, P), receptive=self.matures(4, P), dead=self.dead(4, P)))
        r = self.rates[5]
        P = Column(
            immature=self.stays_immature(5, P),
            calving=self.missed(5, P),
            receptive=self.matures(5, P) + P.receptive * r.delta * r.S,
            resting=P.receptive * r.gamma * r.S,
            dead=self.dead(5, P),
        )
        yield P
        return P

    def INA(self, t, P):
        """A2.11: one year of a female who may still be immature, far from any sighting."""
        receptive = self.matures(t, P) + self.conceives(t, P)
        yield Column(self.stays_immature(t, P), self.missed(t, P), receptive, self.rests(t, P), self.dead(t, P))

    def FUCA(self, t, P):
        """A2.12: the three years that end in her first sighting as a mother. Each year uses that year's age."""
        yield (P := next(self.INA(t, P))._replace(dead=0))
        yield (P := Column(receptive=self.matures(t + 1, P) + self.conceives(t + 1, P)))
        yield self.sighted(t + 2, P)

    def MUCA13(self, t, P):
        """A2.13: 13 to a sighting at 17. The immature cell at 14 is zero. Rest is read as ending with 1 - beta."""
        receptive = self.matures(13, P) + self.conceives(13, P)
        yield (P := Column(calving=self.missed(13, P), receptive=receptive, resting=self.rests(13, P)))
        yield (P := Column(calving=self.missed(14, P), receptive=self.conceives(14, P), resting=self.rests(14, P)))
        yield (P := Column(receptive=self.conceives(15, P)))
        yield self.sighted(16, P)

    def MNA13(self, t, P):
        """A2.14: from 13 to 15, with no sighting before 18. A calving is missed with the chance of its own year."""
        yield (P := next(self.INA(13, P)))
        receptive = self.matures(14, P) + self.conceives(14, P)
        yield Column(0, self.missed(14, P), receptive, self.rests(14, P), self.dead(14, P))

    def columns(self, names):
        t, P = 0, None
        for name in names:
            for column in getattr(self, name)(t, P):
                t, P = t + 1, column
                yield column


def route(code, wait):
    """Figures A2.2 and A2.3: the tables that lead from a sighting to the next, `wait` years later."""
    if code == "1":
        return ["CA1", *["MNA"] * (wait - 5), "MUCA"] if wait >= 5 else [{2: "CA4", 3: "CA3", 4: "CA2"}[wait]]
    if wait <= 8:
        return [{6: "FCA1", 7: "FCA2", 8: "FCA3"}[wait]]
    if wait <= 16:
        return ["FCA4", *["INA"] * (wait - 9), "FUCA"]
    from_thirteen = ["MUCA13"] if wait == 17 else ["MNA13", *["MNA"] * (wait - 18), "MUCA"]
    return ["FCA4", *["INA"] * 7, *from_thirteen]


def omitted_path(code, wait):
    """The stages, from one sighting to the next, of the path that the tables lack; None if they lack nothing."""
    if (code, wait) == ("1", 4):
        return ["calving", "resting", "receptive", "receptive", "calving"]
    if (code, wait) in {("C", 7), ("C", 17)}:
        return ["calf", *(f"immature[{age}]" for age in range(1, wait - 2)), "receptive", "receptive", "calving"]
    return None


def sightings(history):
    return [t for t, code in enumerate(history) if code != "0"]


def probability(rates, history, add=lambda rates, stretch: 0, **reading):
    """The chance of a history given its first sighting. `add` supplies an amount for each stretch between sightings."""
    seen = sightings(history)
    product = 1
    for start, end in pairwise(seen):
        *_, P = Tables(rates[start:], **reading).columns(route(history[start], end - start))
        product *= P.calving + add(rates[start:], history[start : end + 1])
    # After the last sighting, follow the route to one that lies far beyond the data, and stop at the final year.
    left = len(history) - 1 - seen[-1]
    columns = Tables(rates[seen[-1] :], **reading).columns(route(history[seen[-1]], left + 18))
    *_, P = Column(calving=1), *islice(columns, left)
    return product * sum(P)
