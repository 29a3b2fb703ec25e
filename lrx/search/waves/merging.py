"""Two waves that could be one: the weaker is given up if the stronger one's modes and curves make up for it."""

from collections.abc import Iterator

from lrx.expansion.waves import Wave
from lrx.search.waves.growth import Growth
from lrx.search.waves.kinship import SAME_SPEED, SIMILAR_SPEED, Outline, are_akin, outline, speed_ratio

# With as many terms, one wave may leave this many times the squared error of two.
_NEARLY_AS_GOOD = 1.5
# Waves of the same speed, and this many terms of similar speeds, which are a spectrum, need no such proof:
# one more term is allowed, and it is enough to make up for all but this share of the wave.
_SPECTRUM, _MADE_UP = 3, 0.2
_CURVE_STEPS = 3


def merged(growth: Growth, waves: list[Wave]) -> Growth | None:
    """Without one of these waves, if there is one that can be spared."""
    for wave, is_likely in _candidates(growth, waves):
        other = Growth(growth.survey, growth.stage.weights, wave.without(), growth.aim._replace(spare=None))
        lost, most_terms = other.scored.unexplained - growth.scored.unexplained, len(growth.expansion.terms) + is_likely
        expansion = other.expansion
        for _ in range(len(wave.index) + _CURVE_STEPS):
            other.step()
            if other.is_grown or len(other.expansion.terms) > most_terms:
                break
            expansion = other.expansion
        growth.evaluations += other.evaluations
        left = growth.stage.fitter.unexplained(growth.stage.fitter.fit(expansion))
        allowed = max(
            _NEARLY_AS_GOOD * growth.scored.unexplained, is_likely * (growth.scored.unexplained + _MADE_UP * lost)
        )
        if left < min(allowed, growth.scored.unexplained + lost / 2):
            other.evaluations = growth.evaluations
            return other
    return None


def _may_be_one(first: Outline, second: Outline) -> bool:
    """The path of a wave with several modes may be a fifth off its speed, for which their amplitudes make up."""
    has_modes = max(first.modes, second.modes) > 1
    return are_akin(first, second) or (has_modes and speed_ratio(first, second) < SIMILAR_SPEED)


def _candidates(growth: Growth, waves: list[Wave]) -> Iterator[tuple[Wave, bool]]:
    """From the weakest, each wave that is akin to a stronger one, and whether it is likely to be a part of it."""
    outlines = {wave: outline(growth.stage, growth.scored.fit, wave) for wave in waves}
    waves = sorted(waves, key=lambda wave: outlines[wave].energy)
    for k, wave in enumerate(waves):
        kin = [other for other in waves[k + 1 :] if _may_be_one(outlines[wave], outlines[other])]
        if kin:
            has_the_same_speed = any(speed_ratio(outlines[wave], outlines[other]) < SAME_SPEED for other in kin)
            yield wave, has_the_same_speed or sum(len(own.index) for own in [wave, *kin]) >= _SPECTRUM
