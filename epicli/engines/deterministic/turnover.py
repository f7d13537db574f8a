"""Births, deaths, migration and vaccination on a grid."""

import math

import numpy as np

from epicli.engines.deterministic.grid import Grid
from epicli.engines.deterministic.problem import Problem
from epicli.kernel.limit.state import Sparse, Turnover
from epicli.model.arrays import Floats
from epicli.model.population import generator
from epicli.model.schedule import targeted

_STILL = Sparse(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


def compressed(matrix: Floats) -> Sparse:
    rows, columns = np.nonzero(matrix)
    return Sparse(
        np.searchsorted(rows, np.arange(len(matrix) + 1)), columns.copy(), matrix[rows, columns]
    )


def build_turnover(problem: Problem, grid: Grid) -> Turnover | None:
    population, migration = problem.model.population, problem.model.population.migration
    if not (population.death_rate or migration or problem.model.schedule.vaccinates):
        return None
    susceptible = infected = recovered = _STILL
    if migration is not None:
        susceptible, infected, recovered = (
            _moves(rates, grid.step / 2)
            for rates in (migration.susceptible, migration.infected, migration.recovered)
        )
    vaccinated, doses = _vaccination(problem, grid)
    return Turnover(
        survival=math.exp(-population.death_rate * grid.step / 2),
        sizes=population.sizes.astype(float),
        susceptible_moves=susceptible,
        infected_moves=infected,
        recovered_moves=recovered,
        crowding=population.dilution(np.ones(population.count)) if migration else np.zeros(0),
        density_exponent=float(population.density_exponent),
        vaccinated=vaccinated,
        doses=doses,
        scratch=np.zeros((population.count, 128)),
    )


def _moves(rates: Floats, duration: float) -> Sparse:
    """The transposed matrix exponential, by a short series that keeps a sparse network sparse."""
    if not rates.any():
        return _STILL
    from scipy import sparse

    change = sparse.csr_array(generator(rates).T * duration)
    term = matrix = sparse.eye_array(len(rates), format="csr")
    # Three terms conserve people exactly and err at fourth order; small networks can afford more.
    for order in range(1, 4 if len(rates) > 50 else 12):
        term = term @ change / order
        matrix = matrix + term
    return Sparse(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)


def _vaccination(problem: Problem, grid: Grid) -> tuple[Floats, Floats]:
    """By node and group: the share who acquire each immunity, and the doses a person."""
    schedule, groups = problem.model.schedule, problem.model.population.count
    vaccinated = np.zeros((grid.cells, groups * schedule.vaccinates, len(problem.immunities)))
    for campaign in schedule.campaigns:
        times = np.array([0.0, campaign.start, min(campaign.end, grid.cells * grid.step + 1)])
        rates = grid.step_means(np.maximum.accumulate(times), np.array([[0], [campaign.rate], [0]]))
        at_nodes = (rates + np.vstack([[0.0], rates[:-1]])) * grid.step / 2
        reached = at_nodes * targeted(campaign.groups, groups)
        vaccinated += reached[..., None] * problem.shares(campaign.immunity)
    doses = vaccinated.sum(axis=2)
    vaccinated *= (-np.expm1(-doses) / np.where(doses == 0, 1, doses))[..., None]
    for pulse in sorted(schedule.pulses, key=lambda pulse: pulse.at):
        node = math.floor(pulse.at / grid.step + 1e-7)
        # Between two nodes, each takes its part; the second also meets those whom the first took.
        later = pulse.share * max(pulse.at / grid.step - node - 1e-7, 0)
        earlier, reached = pulse.share - later, targeted(pulse.groups, groups)
        parts = [(node, earlier, earlier), (node + 1, later, later / max(1 - earlier, 1e-300))]
        for at, dose, share in parts:
            if at < grid.cells:
                vaccinated[at] += (
                    share * reached[:, None] * (problem.shares(pulse.immunity) - vaccinated[at])
                )
                doses[at] += dose * reached
    return vaccinated, doses
