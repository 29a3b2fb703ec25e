"""The energy estimate for transport, reaction and diffusion: u_t + c·u_x + b·u − d·u_xx = f.

The error e solves the same equation, with the residual r for f and the misfits of the conditions for their data.
It is the sum of three parts, which are bounded one by one: that of the start and the residual, and that of each end.
The energy is ∫ ρ·e² dx. docs/equations.md derives the formulas, with the same letters.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lrx.arrays import Floats
from lrx.formula import ONE, ZERO, Node, apply, differentiate, names
from lrx.problem.bound.mesh import Mesh, Sampled, running_integral
from lrx.problem.bound.statement import (
    END_COLUMNS,
    OUTWARD,
    End,
    NoBoundError,
    Split,
    Statement,
    may_have_kinks,
    may_jump,
)

# Two numbers that should be equal may differ by this share.
_ROUND_OFF = 1e-11
# Errors are taken to fade by e to this power at most, which is true of any faster decay and does not overflow.
_MOST_DECAY = 40.0


class _Energy(NamedTuple):
    """The equation's coefficients in the energy with one weight, each of shape (times, places)."""

    weight: Floats  # ρ
    flux: Floats  # a = ρc + (ρd)_x
    growth: Floats  # (ρ_t + a_x) / 2ρ − b
    diffusion: Floats  # ρd
    diffusion_slope: Floats  # (ρd)_x


class Transport:
    """The estimate for one equation and one approximation v.

    Attributes:
        fields: The formulas that `bound` needs on the whole mesh.
        ends: The conditions at the lower and the upper end.
        order: That of the highest derivative of v that it takes.
    """

    def __init__(self, statement: Statement, approximation: Node) -> None:
        self.statement = statement
        time, place, factors = statement.time, statement.place, statement.factors(statement.equation)
        speed, reaction, diffusion = (factors.get(name, ZERO) / factors["t"] for name in ("x", "", "xx"))
        diffusion = -diffusion
        if may_jump(speed) or may_have_kinks(diffusion):
            raise NoBoundError("The speed may jump or the diffusion may have a kink, and the bound needs their slopes.")
        self.order = 1 if diffusion is ZERO else 2
        self.fields: dict[Hashable, Node] = {
            "residual": statement.misfit(statement.equation, approximation, "t"),
            "start": statement.initial_misfit(approximation, ""),
            "speed": speed,
        }
        # Where the speed varies in space, the energy with the weight 1/|c| does not grow, while the plain one may.
        self._weights = [ONE, ONE / apply("abs", speed)] if place in names(speed) else [ONE]
        for number, weight in enumerate(self._weights):
            slope = differentiate(weight * diffusion, place)
            flux = weight * speed + slope
            growth = (differentiate(weight, time) + differentiate(flux, place)) / weight / 2 - reaction
            formulas = (weight, flux, growth, weight * diffusion, slope)
            self.fields |= {(number, name): formula for name, formula in zip(_Energy._fields, formulas, strict=True)}
        self.ends = [self._end(approximation, side, speed, diffusion) for side in (0, 1)]
        self.fields |= {("damping", side): end.damping for side, end in enumerate(self.ends) if end.damping}
        if statement.is_periodic:
            self.fields |= {"value": approximation, "slope": differentiate(approximation, place)}

    def _end(self, approximation: Node, side: int, speed: Node, diffusion: Node) -> End:
        statement = self.statement
        if self.statement.is_periodic:
            return End(ZERO, ZERO)
        if diffusion is ZERO and not statement.end_conditions(side):
            return End(statement.at_end(-approximation, side), is_assumed=True)
        inflow = apply("max", (speed + differentiate(diffusion, statement.place)) * -OUTWARD[side], 0.0)
        end = statement.end(approximation, side, "", inflow / diffusion)
        if end is None and diffusion is not ZERO:
            raise NoBoundError(f"The condition at {statement.name_of_end(side)} is not in u and its slope alone.")
        return end or End(ZERO, ZERO)

    def reach(self, sampled: Sampled, side: int) -> float:
        """From how far beyond an end something can enter the domain in the time that there is."""
        duration, column = np.ptp(sampled.mesh.times), END_COLUMNS[side]
        inward_speed = max((-OUTWARD[side] * sampled.fields["speed"][:, column]).max(), 0)
        return float(inward_speed * duration + math.sqrt(2 * sampled.fields[0, "diffusion"].max() * duration))

    def bound(self, sampled: Sampled) -> Split:
        """The least of the bounds that the weights give."""
        bounds = [self._bound(sampled, 0)]
        speed = sampled.fields["speed"]
        if len(self._weights) > 1 and (speed.min() > 0 or speed.max() < 0):
            with suppress(NoBoundError):  # an end may feed this energy, though it does not feed the plain one
                bounds.append(self._bound(sampled, 1))
        return min(bounds, key=lambda split: split.total)

    def _bound(self, sampled: Sampled, number: int) -> Split:
        energy = _Energy(*(sampled.fields[number, name] for name in _Energy._fields))
        if self.order == 2 and not energy.diffusion.min() > 0:
            raise NoBoundError("The diffusion is not positive everywhere.")
        if self.statement.is_periodic:
            self._check_periodic(sampled, energy)
            return Split(self._from_the_interior(sampled, energy), (0.0, 0.0))
        from_ends = [self._from_an_end(sampled, energy, side) for side in (0, 1)]
        return Split.of(self._from_the_interior(sampled, energy), self.ends, from_ends)

    def _check_periodic(self, sampled: Sampled, energy: _Energy) -> None:
        tables = [sampled.fields["value"], energy.flux]
        if self.order == 2:
            tables += [sampled.fields["slope"], energy.diffusion]
        if any(np.abs(table[:, 0] - table[:, -1]).max() > _ROUND_OFF * np.abs(table).max() for table in tables):
            raise NoBoundError("There is a `period`, but the solution or a coefficient differs between the two ends.")

    def _from_the_interior(self, sampled: Sampled, energy: _Energy) -> float:
        """The part of the error that the initial misfit and the residual cause."""
        mesh, residual, weight = sampled.mesh, sampled.fields["residual"], energy.weight
        rates, least_diffusion = energy.growth.max(axis=1), energy.diffusion.min(axis=1)
        initial = mesh.norms(sampled.fields["start"][0], weight[0])
        # By Poincaré's inequality, diffusion drains the error through each end at which u is given.
        wavenumber = sum(end.damping is None for end in self.ends) * math.pi / 2 / np.ptp(mesh.places)
        gain = _gain(mesh, rates - wavenumber**2 * least_diffusion / weight.max(axis=1))
        norms = gain * (initial + running_integral(mesh.norms(residual, weight) / gain, mesh.times))
        if self.order == 2:
            # Diffusion damps a residual that oscillates in space, so all but its mean counts by its antiderivative.
            gain = _gain(mesh, rates)
            mean = (mesh.over_space(weight * residual) / mesh.over_space(weight))[:, None]
            antiderivative = running_integral(weight * (residual - mean), mesh.places)
            fed = running_integral(mesh.over_space(antiderivative**2 / energy.diffusion) / (2 * gain**2), mesh.times)
            pushed = running_integral(mesh.norms(mean, weight) / gain, mesh.times)
            norms = np.minimum(norms, gain * (np.sqrt(initial**2 + fed) + pushed))
        return mesh.over_time(norms / np.sqrt(weight.min(axis=1)))

    def _from_an_end(self, sampled: Sampled, energy: _Energy, side: int) -> float:
        """The part of the error that the misfit g at one end causes. Its square is at most ∫ θ·q·g² dt / min ρ."""
        mesh, column, name = sampled.mesh, END_COLUMNS[side], self.statement.name_of_end(side)
        rates, outflow = energy.growth.max(axis=1), OUTWARD[side] * energy.flux[:, column]
        duration, diffusion = np.ptp(mesh.times), energy.diffusion[:, column]
        if self.order == 1:
            if self.ends[side].damping is not None and outflow.min() < 0:
                raise NoBoundError(f"The flow enters at {name}, and the condition there does not give u.")
            feeding, memory = np.maximum(-outflow, 0), _memory(mesh, rates)
        elif self.ends[side].damping is None:
            # A factor 1 − exp(−λ·distance) in the energy hides the unknown slope at the end. What it hides of the
            # error drains within the time τ.
            drain_time = duration / 8
            drift = -OUTWARD[side] * (energy.flux + energy.diffusion_slope)
            root = np.sqrt(drift**2 + 4 * energy.diffusion * energy.weight / drain_time)
            feeding = diffusion * ((drift + root) / (2 * energy.diffusion)).max()
            gain = _gain(mesh, np.maximum(rates, 0))
            memory = _memory(mesh, rates) + drain_time * (gain[-1] / gain) ** 2
        else:
            loss = diffusion * sampled.fields["damping", side][:, column] + outflow / 2
            if loss.min() < -_ROUND_OFF * np.abs(sampled.fields["speed"] * energy.weight).max():
                raise NoBoundError(f"The condition at {name} lets errors in without limit. Give u there instead.")
            # By the trace inequality, diffusion takes up a further loss s at the end, for a further growth of 1/2T.
            further_growth, least = 1 / (2 * duration), energy.diffusion.min()
            half = least / (2 * np.ptp(mesh.places))
            further_loss = math.sqrt(half**2 + least * energy.weight.min() * further_growth) - half
            feeding = diffusion**2 / (2 * (np.maximum(loss, 0) + further_loss))
            memory = _memory(mesh, rates + further_growth)
        factors = np.interp(mesh.end_times, mesh.times, memory * feeding)
        return math.sqrt(np.trapezoid(factors * sampled.ends[side] ** 2, mesh.end_times) / energy.weight.min())


def _gain(mesh: Mesh, rates: Floats) -> Floats:
    """G(t) = exp ∫ k dt: by how much the error's norm can have grown since the start, at the growth `rates` k."""
    return np.exp(running_integral(np.maximum(rates, -_MOST_DECAY / np.ptp(mesh.times)), mesh.times))


def _memory(mesh: Mesh, rates: Floats) -> Floats:
    """θ(s) = ∫ (G(t)/G(s))² dt from s to the last time: how much energy that enters at s adds to the squared error."""
    squares = _gain(mesh, rates) ** 2
    return running_integral(squares[::-1], -mesh.times[::-1])[::-1] / squares
