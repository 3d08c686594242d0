"""Orders of convergence, from smooth starts that vanish near birth and the threshold."""

import pytest
from measures import distance, grid, masses, order

import pdecell as pc

WIDE = pc.Beta(20, 20)
BY_SIZE = "exp(-((s - 0.6)/0.08)**2 - ((a - 0.4)/0.1)**2)"
BY_AGE = "exp(-((s - 1.2)/0.2)**2 - ((a - 0.45)/0.1)**2)"
BY_ADDED = "exp(-((s - added - 1)/0.2)**2 - ((added - 0.45)/0.1)**2)"

# name: growth, rule, start, size max, second max
CASES = {
    "sizer": ("1 + 0.1*s", pc.Sizer(1), BY_SIZE, 1, 1.6),
    "sizer-soft": ("0.3 + s", pc.Sizer(1, sd=0.06), BY_SIZE, 1.4, 2),
    "sizer-by-age": ("(0.8 + a) * s", pc.Sizer(1), BY_SIZE, 1, 2),
    "timer": ("0.7 + 0.2*s", pc.Timer(1), BY_AGE, 3.6, 1),
    "timer-soft": ("0.7 + 0.2*s", pc.Timer(1, sd=0.1, noise="gamma"), BY_AGE, 4, 1.8),
    "timer-by-age": ("0.5 + a", pc.Timer(1), BY_AGE, 3.6, 1),
    "adder": ("0.5 + 0.5*s", pc.Adder(1), BY_ADDED, 3.6, 1),
    "adder-soft": ("s", pc.Adder(1, sd=0.1, noise="lognormal"), BY_ADDED, 4, 1.8),
    "adder-by-added": ("(0.6 + added) * s", pc.Adder(1), BY_ADDED, 3.6, 1),
    "mixed": ("0.5 + 0.5*s", pc.Mixed(1.4, slope=0.6), BY_ADDED, 3.6, 1.5),
    "mixed-soft": ("0.5 + 0.5*s", pc.Mixed(1.4, slope=0.6, sd=0.1), BY_ADDED, 3.6, 2),
}


def differences(name, scheme, coarsest):
    growth, rule, start, size_max, second_max = CASES[name]
    model = pc.Model(growth, rule, WIDE)
    runs = [
        pc.solve(
            model,
            1.37,
            frames=1,
            initial=start,
            scheme=scheme,
            grid=grid(model, size_max, second_max, coarsest * k),
        )
        for k in (1, 2, 4)
    ]
    # A hard mixed threshold cuts the mesh at a slant, which leaves a jump inside its cells.
    compared = "size_density" if name == "mixed" else "density"
    found = [masses(run, compared)[0] for run in runs]
    return [distance(found[0], found[1]), distance(found[1], found[2])]


@pytest.mark.parametrize("name", CASES)
def test_high_order_is_at_least_second_order(name):
    errors = differences(name, "high-order", 96)
    assert order(errors) >= 1.8
    assert errors[-1] < 2e-3


@pytest.mark.filterwarnings("ignore:A share .* left the grid")  # upwind smears the tails
@pytest.mark.parametrize("name", CASES)
def test_upwind_is_first_order(name):
    assert 0.8 < order(differences(name, "upwind", 192)) < 1.3
