"""One round: a step or sine on one device, or on several real ones at the same time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from threading import Barrier, BrokenBarrierError

from hil.core.limits import ActiveLimits
from hil.errors import LinkError
from hil.journal import Played
from hil.loop.bench import Bench
from hil.loop.fleet import Fleet, on_case
from hil.loop.following import LONGEST_STEP_IN_HOLDS
from hil.rig.parameters import Values
from hil.rig.sweep import Sine

# A device that waits for the others is watched by nobody, so it waits a hold and this at most.
LONGEST_WAIT = 10.0
HANGS_AFTER = 30.0


@dataclass(slots=True)
class Move:
    values: Values
    envelope: ActiveLimits
    target: float
    sine: Sine | None


@dataclass(slots=True)
class Round:
    played: dict[str | None, Played]
    """A device that never began is missing."""
    fault: str | None = None
    """What went wrong outside of any step."""

    @property
    def is_clean(self) -> bool:
        for played in self.played.values():
            if not played.is_whole:
                return False
        return self.fault is None


def play_round(fleet: Fleet, moves: Mapping[str | None, Move]) -> Round:
    """If anything goes wrong on one case, all real devices are stopped."""
    if not fleet.rig.cases:
        return _play_one(fleet.benches[None], None, moves[None])
    if fleet.is_concurrent and next(iter(moves)) in fleet.real:
        done = _Together(fleet, moves).play()
    else:
        (done,) = fleet.each(lambda c, bench: _play_one(bench, c, moves[c]), moves).values()
    if not done.is_clean and (idle := [case for case in fleet.real if case not in moves]):
        fleet.each(lambda case, bench: bench.halt(), idle)
    return done


def _play_one(bench: Bench, case: str | None, move: Move) -> Round:
    try:
        bench.prepare(move.values, move.envelope)
    except LinkError as error:
        return Round({}, on_case(case, error))
    return Round({case: _named(bench.play(move.target, move.sine), case)})


def _named(played: Played, case: str | None) -> Played:
    if case is None or played.is_whole or played.is_called_off:
        return played
    trip = played.trip and replace(played.trip, case=case)
    return Played(played.trace, trip, played.fault and on_case(case, played.fault))


class _Together:
    """The devices meet before and after the move. Whichever fails breaks that barrier for all."""

    def __init__(self, fleet: Fleet, moves: Mapping[str | None, Move]):
        self._fleet, self._moves = fleet, moves
        sine = next(iter(moves.values())).sine
        self._hold = sine.duration if sine else fleet.rig.tables.experiment.hold
        self._fellows = Barrier(len(moves))
        self._awaited = set(moves)
        self._faults: list[str] = []

    def play(self) -> Round:
        try:
            found = self._fleet.each(self._take_part, self._moves)
        except BaseException:
            self._fellows.abort()
            self._limit_waiting()
            raise
        played = {case: _named(one, case) for case, one in found.items() if one is not None}
        is_explained = any(not (one.is_whole or one.is_called_off) for one in played.values())
        return Round(played, None if is_explained else next(iter(self._faults), None))

    def _take_part(self, case: str | None, bench: Bench) -> Played | None:
        move, played = self._moves[case], None
        try:
            bench.prepare(move.values, move.envelope)
            self._meet(case)
            self._awaited.add(case)
            played = bench.play(move.target, move.sine, self._fellows)
            if played.is_whole:
                self._meet(case)
                return played
        except BrokenBarrierError:
            pass
        except LinkError as error:
            self._faults.insert(0, on_case(case, error))
        except BaseException:
            self._call_off(bench)
            raise
        self._call_off(bench)
        return played

    def _meet(self, case: str | None) -> None:
        self._awaited.discard(case)
        try:
            self._fellows.wait(self._hold + LONGEST_WAIT)
        except BrokenBarrierError:
            # Unless another fault explains it, the wait has run out.
            late = ", ".join(sorted(map(str, self._awaited.copy())))
            self._faults.append(on_case(late or None, "it kept the other cases waiting too long"))
            raise

    def _call_off(self, bench: Bench) -> None:
        self._fellows.abort()
        self._limit_waiting()
        bench.halt()

    def _limit_waiting(self) -> None:
        drivers = (self._fleet.benches[case].driver for case in self._moves)
        reconnecting = max(driver.reconnect for driver in drivers)
        patience = LONGEST_STEP_IN_HOLDS * self._hold + reconnecting + HANGS_AFTER
        self._fleet.expect_back(self._moves, patience)
