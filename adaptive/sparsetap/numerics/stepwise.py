"""Stepwise selection: choosing terms by what each adds given the others, from their Gram matrix alone.

A Gram matrix here is laid out as in `cholesky`, with the constant as term 0 and the output as its last row.
Gains are falls in the residual sum of squares; divided by `noise_unit` they are squared t statistics.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Value, Values
from . import cholesky
from .jit import Record, inline, kernel, records
from .vectors import add_scaled, assign, dot, fill, square

RIDGE = 1e-12
"""The share of each term's energy added to it when factoring, so that rounding cannot make a pivot negative.

Steps are taken on the true slopes, so it holds a coefficient only where the data says nothing about it.
"""
COLLINEAR = 1e-11
"""A term with a smaller share of its energy outside the chosen ones is lost in rounding."""
ROUNDING = 1e-13
"""No residual is believed to be a smaller share than this of the energies that it is the difference of."""
SWAP_MARGIN = 2.0
"""The t² by which an exchange must win, so that equals do not take turns."""
MOST_ROUNDS = 8


class Workspace(NamedTuple):
    root: Values
    """The factor of `cholesky` for the chosen terms."""
    column: Values
    parts: Values
    variance: Floats
    shared: Values
    """Row i holds the conjugate of every term's part along the i-th chosen direction."""
    fresh: Floats
    """Every term's energy outside the chosen ones."""
    slope: Values
    """Every term's product with the residual."""
    spare: Values
    kept: Ints
    kept_coef: Values


class Selection(NamedTuple):
    now: Record
    """`weight` is the data's total weight and `spread` its Σw²/Σw. `entry` and `exit` are bars on t²."""
    members: Ints
    coef: Values
    scratch: Workspace


def new_selection(size: int, room: int, dtype: type = float) -> Selection:
    """The constant alone, with space for `room` of `size` terms."""
    # Chance passes the bars equally often in both cases. A complex |t|² is χ²₂/2.
    entry, exit_ = (math.log(size) + 8, 3.7) if dtype is complex else (2 * math.log(size) + 12, 5.0)
    now = records(count=1, rss=0.0, weight=1.0, spread=1.0, entry=entry, exit=exit_, most=room)
    column, parts, coef, kept_coef, slope, spare, root, shared = (
        np.zeros(shape, dtype) for shape in (*[room] * 4, size, size, (room, room), (room, size))
    )
    variance, fresh, kept = np.zeros(room), np.zeros(size), np.zeros(room, np.int64)
    scratch = Workspace(root, column, parts, variance, shared, fresh, slope, spare, kept, kept_coef)
    return Selection(now, np.zeros(room, np.int64), coef, scratch)


@inline
def noise_unit(chosen: Selection, rss: float) -> float:
    """A coefficient's variance times its term's fresh energy."""
    now = chosen.now[0]
    return float(max(now.spread * rss / max(now.weight - now.count * now.spread, now.spread), 1e-290))


@kernel
def extend(chosen: Selection, gram: Values, place: int) -> None:
    """Add the member at `place` to the factor of those before it."""
    scratch, row = chosen.scratch, gram[chosen.members[place]]
    for j in range(place):
        scratch.column[j] = row[chosen.members[j]]
    energy = row[chosen.members[place]].real
    fresh = (1.0 + RIDGE) * energy - cholesky.project(scratch.root, place, scratch.column, scratch.parts)
    cholesky.append(scratch.root, place, scratch.parts, max(fresh, RIDGE * energy, 1e-290))


@kernel
def measure(chosen: Selection, gram: Values) -> None:
    """Put the members' products with the residual into `column`, and update the residual sum of squares."""
    now, size = chosen.now[0], len(gram) - 1
    rss = bulk = gram[size, size].real
    for i in range(now.count):
        row = gram[chosen.members[i]]
        slope = row[size]
        for j in range(now.count):
            slope -= row[chosen.members[j]] * chosen.coef[j].conjugate()
        chosen.scratch.column[i] = slope.conjugate()
        rss -= (chosen.coef[i] * (row[size] + slope)).real
        bulk += square(chosen.coef[i]) * row[chosen.members[i]].real
    now.rss = abs(rss) + ROUNDING * bulk


@kernel
def refit(chosen: Selection, gram: Values) -> None:
    """Least squares on the members."""
    count, scratch = chosen.now[0].count, chosen.scratch
    for place in range(count):
        extend(chosen, gram, place)
    measure(chosen, gram)
    if not chosen.now[0].rss <= gram[-1, -1].real:
        fill(chosen.coef, 0.0)
        measure(chosen, gram)
    for _ in range(2):
        cholesky.project(scratch.root, count, scratch.column, scratch.parts)
        cholesky.combine(scratch.root, count, scratch.parts, 1.0, chosen.coef)
        measure(chosen, gram)


@kernel
def slopes(chosen: Selection, gram: Values) -> None:
    size = len(gram) - 1
    assign(chosen.scratch.slope, 1.0, gram[size], size)
    for i in range(chosen.now[0].count):
        add_scaled(chosen.scratch.slope, -chosen.coef[i], gram[chosen.members[i]], size)


@kernel
def survey(chosen: Selection, gram: Values) -> None:
    """Find what every term could add. `add` keeps this current; `drop` does not."""
    slopes(chosen, gram)
    for term in range(len(gram) - 1):
        chosen.scratch.fresh[term] = (1.0 + RIDGE) * gram[term, term].real
    for place in range(chosen.now[0].count):
        _share_out(chosen, gram, place)


@inline
def _share_out(chosen: Selection, gram: Values, place: int) -> None:
    scratch, size = chosen.scratch, len(gram) - 1
    shared = scratch.shared[place]
    fill(shared, 0.0)
    for j in range(place + 1):
        add_scaled(shared, scratch.root[place, j].conjugate(), gram[chosen.members[j]], size)
    for term in range(size):
        scratch.fresh[term] -= square(shared[term])
    scratch.fresh[chosen.members[place]] = 0.0


@inline
def gain_of(chosen: Selection, gram: Values, term: int) -> float:
    fresh = chosen.scratch.fresh[term]
    gain = (
        float(square(chosen.scratch.slope[term]) / fresh)
        if fresh > COLLINEAR * gram[term, term].real
        else 0.0
    )
    # No term can explain more than is left: such a gain is rounding.
    return gain if gain <= 1.001 * chosen.now[0].rss else 0.0


@kernel
def best_addition(chosen: Selection, gram: Values) -> tuple[int, float]:
    best, most = 0, 0.0
    for term in range(1, len(gram) - 1):
        gain = gain_of(chosen, gram, term)
        # Of terms that the data cannot tell apart, the earlier and so the simpler one wins.
        if gain > most * (1.0 + 1e-7):
            best, most = term, gain
    return best, most


@kernel
def add(chosen: Selection, gram: Values, term: int) -> None:
    now, scratch, size = chosen.now[0], chosen.scratch, len(gram) - 1
    place, fresh, slope = now.count, scratch.fresh[term], scratch.slope[term]
    for i in range(place):
        scratch.parts[i] = scratch.shared[i, term].conjugate()
    cholesky.combine(scratch.root, place, scratch.parts, -slope / fresh, chosen.coef)
    cholesky.append(scratch.root, place, scratch.parts, fresh)
    chosen.members[place], chosen.coef[place] = term, slope / fresh
    now.count += 1
    now.rss = max(now.rss - square(slope) / fresh, ROUNDING * gram[size, size].real)
    _share_out(chosen, gram, place)
    add_scaled(scratch.slope, -slope / math.sqrt(fresh), scratch.shared[place], size)


@kernel
def drop(chosen: Selection, place: int) -> None:
    now = chosen.now[0]
    cholesky.remove(chosen.scratch.root, now.count, place, chosen.coef, chosen.scratch.parts)
    now.count -= 1
    for i in range(place, now.count):
        chosen.members[i] = chosen.members[i + 1]


@kernel
def weakest(chosen: Selection) -> tuple[int, float]:
    """The place of the member that would be missed least, never the constant, and what its loss would cost."""
    count, variance = chosen.now[0].count, chosen.scratch.variance
    cholesky.inverse_diagonal(chosen.scratch.root, count, variance)
    place, least = 0, math.inf
    for i in range(1, count):
        if square(chosen.coef[i]) / variance[i] <= least:
            place, least = i, square(chosen.coef[i]) / variance[i]
    return place, least


@kernel
def _prune(chosen: Selection, bar: float) -> None:
    now = chosen.now[0]
    while True:
        place, loss = weakest(chosen)
        if not loss < bar * noise_unit(chosen, now.rss):
            return
        drop(chosen, place)
        now.rss += loss


@kernel
def _exchange(chosen: Selection, gram: Values) -> bool:
    """Make the best swap of a member for an outsider, if one pays. A greedy choice often needs it."""
    now, scratch, size = chosen.now[0], chosen.scratch, len(gram) - 1
    best, leaving, most = 0, 0, SWAP_MARGIN * noise_unit(chosen, now.rss)
    for i in range(1, now.count):
        # How much of member i is in the best imitation of each term.
        fill(scratch.spare, 0.0)
        variance = 0.0
        for k in range(i, now.count):
            add_scaled(scratch.spare, scratch.root[k, i], scratch.shared[k], size)
            variance += square(scratch.root[k, i])
        for term in range(1, size):
            fresh, slope, share = scratch.fresh[term], scratch.slope[term], scratch.spare[term].conjugate()
            if square(slope) > most * fresh and fresh > COLLINEAR * gram[term, term].real:
                loss = square(chosen.coef[i] - share * slope / fresh) / (variance + square(share) / fresh)
                if square(slope) / fresh - loss > most:
                    best, leaving, most = term, i, square(slope) / fresh - loss
    if best == 0 or now.count == len(chosen.members):
        return False
    # The casts keep numba from compiling both a second time, for the literal 0.
    add(chosen, gram, int(best))
    drop(chosen, int(leaving))
    measure(chosen, gram)
    return True


@kernel
def improve(chosen: Selection, gram: Values) -> None:
    """After `refit`: drop, add and exchange members until no such move pays."""
    now = chosen.now[0]
    for _ in range(MOST_ROUNDS):
        _prune(chosen, now.exit)
        survey(chosen, gram)
        before = now.count
        while now.count < now.most:
            term, gain = best_addition(chosen, gram)
            floor = ROUNDING * gram[len(gram) - 1, len(gram) - 1].real
            if not gain > now.entry * noise_unit(chosen, max(now.rss - gain, floor)):
                break
            add(chosen, gram, term)
        if now.count == before and not _exchange(chosen, gram):
            return


@kernel
def take_in_order(chosen: Selection, gram: Values) -> None:
    """After `refit`: add terms in the dictionary's order while there is room, passing over collinear ones."""
    now = chosen.now[0]
    survey(chosen, gram)
    for term in range(1, len(gram) - 1):
        if now.count < now.most and gain_of(chosen, gram, term) > 0.0:
            add(chosen, gram, term)


@kernel
def challenge(chosen: Selection, gram: Values, from_all: bool) -> None:
    """Choose again, from nothing or `from_all` terms, and keep the new choice if it is the better one.

    Single moves cannot leave a model that has a needless common factor, nor find terms that help only together.
    """
    now, scratch = chosen.now[0], chosen.scratch
    count, rss, price = now.count, now.rss, 0.5 * (now.entry + now.exit)
    for i in range(count):
        scratch.kept[i], scratch.kept_coef[i] = chosen.members[i], chosen.coef[i]
    now.count = 1
    refit(chosen, gram)
    if from_all:
        take_in_order(chosen, gram)
        _prune(chosen, price)
        refit(chosen, gram)
    improve(chosen, gram)
    refit(chosen, gram)
    freedom = max(now.weight / now.spread - max(count, now.count), 1.0)
    if not freedom * math.log(rss / now.rss) + price * (count - now.count) > SWAP_MARGIN:
        now.count = count
        for i in range(count):
            chosen.members[i], chosen.coef[i] = scratch.kept[i], scratch.kept_coef[i]
        refit(chosen, gram)


@kernel
def fitted(chosen: Selection, row: Values) -> Value:
    """The members' prediction for one row of terms. Leaves their values in `column`."""
    count = chosen.now[0].count
    for i in range(count):
        chosen.scratch.column[i] = row[chosen.members[i]]
    return dot(chosen.scratch.column, chosen.coef, count)
