"""The multitype form of the equation, with and without migration."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.support.branching import PAPER, exponential, gamma, solved

SIZES = [{"name": "a", "population": 3e12}, {"name": "b", "population": 1e12}]
IDENTICAL = {"groups": SIZES, "mixing": {"contacts": [[3, 1], [3, 1]]}}
MOVING = {"migration": {"all": [[0, 0.1], [0.3, 0]]}}


@pytest.mark.parametrize("moves", [{}, MOVING], ids=["staying", "moving"])
@pytest.mark.parametrize(
    ("course", "number", "cases", "age"),
    [
        (PAPER, 0.8, 10, "new"),
        ({"latent": 2, "infectious": 5}, 0.9, 1000, "stable"),
        ({"infectious": 5, "dispersion": 2}, 1.6, 3, "new"),
    ],
)
def test_identical_groups_are_one_population(course, number, cases, age, moves):
    one, two = (
        solved(course, number, cases, age, **more).summary for more in ({}, IDENTICAL | moves)
    )
    for key in ("mean", "sd", "probability", "growth_rate", "quantiles", "infected"):
        assert two[key] == pytest.approx(one[key], rel=2e-5), key


@pytest.mark.parametrize("pace", [0, 1])
@pytest.mark.parametrize("number", [0.8, 1.5])
def test_markov_groups_follow_the_backward_equation(number, pace):
    contacts, moves = np.array([[5.0, 1], [3, 9]]), pace * np.array([[-0.1, 0.1], [0.4, -0.4]])
    groups = [{**group, "initial": {"infected": n}} for group, n in zip(SIZES, (2, 1), strict=True)]
    output = solved(
        {"infectious": exponential(5)},
        number,
        initial={},
        groups=groups,
        mixing={"contacts": contacts.tolist()},
        migration={"infected": moves.clip(0).tolist()},
    )
    offspring = np.linalg.solve(0.2 * np.eye(2) - moves, contacts)
    births = contacts * number / np.linalg.eigvals(offspring).real.max()

    def slope(_, cdf):
        return 0.2 * (1 - cdf) - cdf * (births @ (1 - cdf)) + moves @ cdf

    waits = output.coordinates["extinction/wait"].values
    cdf = solve_ivp(slope, (0, 2000), [0, 0], t_eval=[*waits, 2000], rtol=1e-9, atol=1e-11).y
    over = cdf[0] ** 2 * cdf[1]
    assert output.summary["probability"] == pytest.approx(over[-1], rel=1e-6)
    assert output.arrays["extinction/cdf"].values == pytest.approx(over[:-1] / over[-1], abs=2e-5)


def test_migrants_with_memory_agree_with_simulation():
    groups = [SIZES[0], {**SIZES[1], "contact": 4}]
    course = {"latent": 3, "infectious": gamma(5, 2)}
    found = solved(course, 0.8, 3, 2, simulate=15_000, groups=groups, **MOVING).summary
    assert found["simulated"]["agrees"]
    assert (
        abs(found["simulated"]["mean"] - found["mean"]) < 4 * found["simulated"]["standard_error"]
    )


def test_groups_that_the_cases_cannot_reach_do_not_count():
    groups = [{**SIZES[0], "initial": {"infected": 1}}, {**SIZES[1], "contact": 4}]
    empty = {"name": "empty", "population": 0}
    found = solved(PAPER, None, initial={}, groups=[*groups, empty]).summary
    assert found["Reff"] == pytest.approx(0.5)
    assert found["mean"] == pytest.approx(solved(PAPER, 0.5).summary["mean"], rel=1e-6)


def test_many_groups_are_solved_without_dense_matrices():
    groups = [{"name": f"g{k}", "population": 1e10} for k in range(60)]
    found = solved({"infectious": exponential(5)}, 0.8, groups=groups).summary
    assert found["mean"] == pytest.approx(-5 * np.log(0.2) / 0.8, rel=1e-5)
