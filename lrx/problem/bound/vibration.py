"""The energy estimate for the wave equation: u_tt + p·u_t + a·u_x − c²·u_xx = f, with coefficients in x alone.

Times a factor ρ it reads ρ·u_tt + ρp·u_t − (κ·u_x)_x = ρf. The usual energy bounds the derivatives of the error e.
To bound e itself, the estimate integrates once in space: with w_x = ρ·(e_t + p·e) and S_x = ρ·r for the residual r,
w_t = κ·e_x + S, and the energy is ∫ (ρ·e² + w²/κ) dx. docs/equations.md derives the formulas, with the same letters.
"""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np

from lrx.arrays import Floats
from lrx.formula import ONE, ZERO, Node, apply, differentiate, names
from lrx.problem.bound.mesh import Mesh, Sampled, running_integral
from lrx.problem.bound.statement import END_COLUMNS, OUTWARD, End, NoBoundError, Split, Statement, may_jump


class Vibration:
    """The estimate for one equation and one approximation v. Its attributes mean what those of `Transport` do."""

    order = 2

    def __init__(self, statement: Statement, approximation: Node) -> None:
        self.statement, factors = statement, statement.factors(statement.equation)
        friction, drift, square = (factors.get(name, ZERO) / factors["tt"] for name in ("t", "x", "xx"))
        speed = apply("sqrt", -square)
        if any(statement.time in names(formula) for formula in (friction, drift, speed)) or may_jump(speed):
            raise NoBoundError("The bound for a wave equation needs coefficients that neither change in time nor jump.")
        if speed.op == "const" and not speed.value > 0:
            raise NoBoundError("The equation is elliptic, and the bound is for equations that evolve in time.")
        if statement.is_periodic:
            raise NoBoundError("The bound for a wave equation does not cover a `period`.")
        self.fields: dict[Hashable, Node] = {
            "residual": statement.misfit(statement.equation, approximation, "tt"),
            "start": statement.initial_misfit(approximation, ""),
            "velocity": statement.initial_misfit(approximation, "t"),
            "speed": speed,
            "friction": friction,
            "drift": drift,
            # Half of c·Z′/Z for the impedance Z = κ/c: the rate at which a wave turns into one that runs the other way.
            "scattering": (drift / speed + differentiate(speed, statement.place)) / 2,
        }
        self.ends: list[End] = []
        for side in (0, 1):
            end = statement.end(approximation, side, "t", ONE / speed)
            if end is None or (end.damping and (end.damping.op != "const" or end.damping.value < 0)):
                raise NoBoundError(f"The end {statement.name_of_end(side)} is neither fixed, free nor absorbing.")
            self.ends.append(end)

    def reach(self, sampled: Sampled, side: int) -> float:
        """From how far beyond an end something can enter the domain in the time that there is."""
        return float(sampled.fields["speed"][0, END_COLUMNS[side]] * np.ptp(sampled.mesh.times))

    def bound(self, sampled: Sampled) -> Split:
        """w and S are antiderivatives, and any constant may be taken off them. This is the best of a few choices."""
        mesh, fields = sampled.mesh, sampled.fields
        speed, friction = fields["speed"][0], fields["friction"][0]
        if not speed.min() > 0 or friction.min() < 0:
            raise NoBoundError("The bound for a wave equation needs a positive speed, and no negative friction.")
        stiffness = np.exp(-running_integral(fields["drift"][0] / speed**2, mesh.places))
        density = stiffness / speed**2
        initial = fields["velocity"][0] + friction * fields["start"][0]
        antiderivatives = running_integral(density * np.vstack([initial, fields["residual"]]), mesh.places)
        constants = [mesh.over_space(antiderivatives / stiffness) / mesh.over_space(1 / stiffness)]
        constants += [
            antiderivatives[:, column] for column, end in zip(END_COLUMNS, self.ends, strict=True) if end.damping
        ]
        bounds = [self._bound(sampled, stiffness, antiderivatives - constant[:, None]) for constant in constants]
        return min(bounds, key=lambda split: split.total)

    def _bound(self, sampled: Sampled, stiffness: Floats, antiderivatives: Floats) -> Split:
        """The first row of `antiderivatives` is w at the start, and the others are S at each time."""
        mesh, fields = sampled.mesh, sampled.fields
        density = stiffness / fields["speed"][0] ** 2
        norms = mesh.norms(antiderivatives, 1 / stiffness)
        initial = math.hypot(mesh.norms(fields["start"][0], density), norms[0])
        interior = mesh.over_time(initial + running_integral(norms[1:], mesh.times))
        from_ends = []
        for side, column in enumerate(END_COLUMNS):
            incoming = self._incoming(sampled, side, stiffness[column], antiderivatives[:, column])
            from_ends.append(_carried_in(mesh, fields, incoming) / math.sqrt(density.min()))
        return Split.of(interior / math.sqrt(density.min()), self.ends, from_ends)

    def _incoming(self, sampled: Sampled, side: int, stiffness: float, antiderivatives: Floats) -> Floats:
        """The wave that the misfit at one end sends into the domain, at the end's times, in units of √energy."""
        mesh, misfit, column = sampled.mesh, sampled.ends[side], END_COLUMNS[side]
        speed, damping = sampled.fields["speed"][0, column], self.ends[side].damping
        root_of_impedance = math.sqrt(stiffness / speed)
        if damping is None:
            return root_of_impedance * misfit
        # Integrated over time, the condition A·e_t + e_n = g gives κA·e ± w.
        inner = OUTWARD[side] * (antiderivatives[0] + running_integral(antiderivatives[1:], mesh.times))
        given = damping.value * sampled.fields["start"][0, column] + running_integral(misfit, mesh.end_times)
        known = stiffness * given + np.interp(mesh.end_times, mesh.times, inner)
        return np.asarray(known / (root_of_impedance * (1 + speed * damping.value)))


def _carried_in(mesh: Mesh, fields: dict[Hashable, Floats], incoming: Floats) -> float:
    """The norm of the error that an incoming wave causes, with its echoes and what is scattered off it."""
    entered = np.interp(mesh.times, mesh.end_times, running_integral(incoming**2, mesh.end_times))
    crossings = 1 + np.floor((mesh.times - mesh.times[0]) / mesh.over_space(1 / fields["speed"][0]))
    unscattered = np.sqrt(crossings * entered)
    rate = np.abs(fields["scattering"][0]).max() + fields["friction"][0].max()
    return mesh.over_time(unscattered + math.sqrt(2) * rate * running_integral(unscattered, mesh.times))
