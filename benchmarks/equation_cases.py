"""Random equations on [0, 1]² whose solutions are known in closed form, each as a config and that solution."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

WAVES = {"profile": "wave", "count": "auto"}
BENT = {"profile": "gaussian", "path": "learn", "width": "learn", "amplitude": "learn"}


class Case(NamedTuple):
    family: str
    config: dict[str, Any]
    solution: str  # a formula in t and x


def _pulse(rng: np.random.Generator, low: float = 0.35, high: float = 0.45) -> Callable[[str], str]:
    """A pulse that is nearly a Gaussian, as a function from the text of its argument to its own text."""
    centre, width, skew = rng.uniform(low, high), rng.uniform(0.04, 0.08), _small(rng)

    def text(argument: str) -> str:
        z = f"((({argument}) - {centre})/{width})"
        return f"(exp(-{z}^2)*(1 + {skew}*sin(2*{z})))"

    return text


def _small(rng: np.random.Generator) -> float:
    """By how much an equation differs from one that plain ridges solve: from 1e-4 to 0.3, of either sign."""
    return float(rng.choice([-1, 1]) * 10 ** rng.uniform(-4, -0.5))


def _config(equation: str, solution: str, ends: list[int], profiles: Any, at_rest: bool = False) -> dict[str, Any]:
    conditions = [{"at": {"t": 0}, "equation": f"u = {solution}"}]
    if at_rest:
        conditions.append({"at": {"t": 0}, "equation": "u_t = 0"})
    if ends:
        conditions.append({"at": {"x": ends}, "equation": f"u = {solution}"})
    target = {"equation": equation, "conditions": conditions}
    return {"domain": {"t": [0, 1], "x": [0, 1]}, "target": target, "profiles": profiles}


def _profiles(rng: np.random.Generator) -> Any:
    return ["gaussian", "gaussian", ["gaussian", "gaussian"], "learn", BENT, WAVES][rng.integers(6)]


def stretching(rng: np.random.Generator) -> Case:
    """A speed that is linear in x, and a reaction."""
    speed, slope, rate, pulse = rng.uniform(0.2, 0.7), _small(rng), 3 * _small(rng), _pulse(rng, 0.1, 0.45)
    solution = f"exp({rate}*t)*" + pulse(f"x*exp(-({slope})*t) + {speed / slope}*expm1(-({slope})*t)")
    return Case(
        "speed in x, reaction",
        _config(f"u_t + ({speed} + {slope}*x)*u_x = {rate}*u", solution, [0], _profiles(rng)),
        solution,
    )


def gusts(rng: np.random.Generator) -> Case:
    """A speed that swings in time, and a reaction that changes in time."""
    speed, swing, frequency, rate = rng.uniform(0.2, 0.5), _small(rng) / 2, rng.uniform(2, 9), 3 * _small(rng)
    solution = f"exp({rate / 2}*t^2)*" + _pulse(rng)(f"x - {speed}*t - {swing / frequency}*sin({frequency}*t)")
    equation = f"u_t + ({speed} + {swing}*cos({frequency}*t))*u_x = {rate}*t*u"
    return Case("speed in t, reaction", _config(equation, solution, [0], _profiles(rng)), solution)


def layers(rng: np.random.Generator) -> Case:
    """A slowness that swings in x, so that the travel time is known."""
    speed, swing, frequency = rng.uniform(0.2, 0.6), _small(rng), rng.uniform(3, 10)
    solution = _pulse(rng)(f"x + {swing / frequency}*sin({frequency}*x) - {speed}*t")
    equation = f"u_t + {speed}/(1 + {swing}*cos({frequency}*x))*u_x = 0"
    return Case("layered speed", _config(equation, solution, [0], _profiles(rng)), solution)


def spreading(rng: np.random.Generator) -> Case:
    """Drift, diffusion and reaction of a Gaussian, with its values or its slope at the ends."""
    speed, centre, variance = rng.uniform(-0.2, 0.5), rng.uniform(0.3, 0.5), rng.uniform(0.04, 0.08) ** 2
    diffusion, rate = variance * abs(_small(rng)), _small(rng)
    spread, distance = f"({variance} + {4 * diffusion}*t)", f"(x - {centre} - {speed}*t)"
    solution = f"sqrt({variance}/{spread})*exp({rate}*t - {distance}^2/{spread})"
    is_free = speed > 0 and rng.random() < 0.5
    equation = f"u_t + {speed}*u_x = {diffusion}*u_xx + {rate}*u"
    config = _config(equation, solution, [0] if is_free else [0, 1], _profiles(rng))
    if is_free:
        config["target"]["conditions"].append({"at": {"x": 1}, "equation": f"u_x = -2*{distance}/{spread}*{solution}"})
    return Case("diffusion", config, solution)


def heating(rng: np.random.Generator) -> Case:
    """Strong diffusion of two sines, of which the basis has the first at a rate that is slightly off."""
    diffusion, number, share = 10 ** rng.uniform(-2, 0), rng.integers(2, 7), _small(rng)
    rate = diffusion * math.pi**2
    solution = f"exp(-{rate}*t)*sin(pi*x) + {share}*exp(-{rate * number**2}*t)*sin({number}*pi*x)"
    config = _config(f"u_t = {diffusion}*u_xx", solution, [0, 1], [])
    return Case("heat", config | {"basis": f"exp(-{rate * (1 + _small(rng))}*t)*sin(pi*x)"}, solution)


def string(rng: np.random.Generator) -> Case:
    """A plucked string with given ends."""
    speed, pulse = rng.uniform(0.15, 0.6), _pulse(rng, 0.4, 0.6)
    solution = f"({pulse(f'x - {speed}*t')} + {pulse(f'x + {speed}*t')})/2"
    profiles = [["gaussian"] * 2, ["gaussian"] * 2, {"profile": "learn", "count": 2}][rng.integers(3)]
    return Case("wave", _config(f"u_tt = {speed**2}*u_xx", solution, [0, 1], profiles, at_rest=True), solution)


def tapered_string(rng: np.random.Generator) -> Case:
    """The speed c·(1 + εx)², for which (1 + εx)·g(x/(1 + εx) ± ct) are solutions."""
    speed, taper, pulse = rng.uniform(0.15, 0.4), _small(rng) / 3, _pulse(rng, 0.4, 0.6)
    left, right = (pulse(f"x/(1 + {taper}*x) {sign} {speed}*t") for sign in "+-")
    solution = f"(1 + {taper}*x)*({left} + {right})/2"
    equation = f"u_tt = {speed**2}*(1 + {taper}*x)^4*u_xx"
    return Case("wave, speed in x", _config(equation, solution, [0, 1], ["gaussian"] * 2, at_rest=True), solution)


FAMILIES = (stretching, gusts, layers, spreading, heating, string, tapered_string)


def random_case(seed: int) -> Case:
    return FAMILIES[seed % len(FAMILIES)](np.random.default_rng(seed))
