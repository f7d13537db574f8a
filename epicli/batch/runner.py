"""From a scenario to a result: the analysis, then each engine that it asks for."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from epicli.batch.checkpoint import Checkpoint
from epicli.batch.cores import check_threads, single_threaded_blas
from epicli.batch.ensemble import Ensemble, temporary_ensemble
from epicli.batch.seeds import seeded
from epicli.batch.shards import Shard, require_seed
from epicli.batch.threads import Threads
from epicli.engines.output import Array, Output, Progress, no_progress
from epicli.errors import InputError
from epicli.results import Result
from epicli.scenario import Scenario

if TYPE_CHECKING:
    from epicli.engines.stochastic import Simulator

# Given a label, yields the callback for that stage of the work.
Watch = Callable[[str], AbstractContextManager[Progress]]

SECTIONS = ("analysis", "deterministic", "stochastic", "fluctuations", "extinction", "persistence")


class Workers(Protocol):
    """Where replicates are simulated: on threads, or on a cluster."""

    def simulate(
        self, simulator: "Simulator", seed: int, ensemble: Ensemble, progress: Progress
    ) -> None: ...


def unwatched(label: str) -> AbstractContextManager[Progress]:
    return nullcontext(no_progress)


def run_scenario(
    scenario: Scenario,
    *,
    threads: int | None = None,
    cluster: Workers | None = None,
    shard: Shard | None = None,
    checkpoint: Checkpoint | None = None,
    watch: Watch = unwatched,
) -> Result:
    """Run the scenario, whose seeds are drawn if need be and recorded in the result.

    A shard holds its share of the replicates in full, and the first holds the other engines too.
    """
    check_threads(threads)
    replicates = _replicates(scenario, shard)
    scenario = seeded(checkpoint.recall_seed(scenario) if checkpoint and replicates else scenario)
    with single_threaded_blas():
        # Whatever may be refused comes before the long simulation.
        simulator = _simulator(scenario)
        outputs = {} if shard and shard.index else _solve(scenario, watch)
        if simulator is None:
            return Result(scenario, outputs)
        size = simulator.bytes_per_replicate
        ensemble = (
            checkpoint.open(scenario, replicates, size)
            if checkpoint
            else temporary_ensemble(replicates, size)
        )
        with watch("Simulating") as progress:
            workers = cluster or Threads(threads)
            workers.simulate(simulator, _simulation(scenario).seed, ensemble, progress)
        return assemble(scenario, outputs, ensemble, shard)


def assemble(
    scenario: Scenario, outputs: dict[str, Output], ensemble: Ensemble, shard: Shard | None = None
) -> Result:
    """The result of a full ensemble, beside the outputs of the other engines."""
    from epicli.engines.stochastic import summarise

    options = _simulation(scenario)
    keep = "all" if shard else options.keep
    simulated = summarise(scenario.model, ensemble.arrays(), seed=options.seed, keep=keep)
    numbers = np.arange(ensemble.replicates.start, ensemble.replicates.stop)
    simulated.coordinates["replicate"] = Array(numbers, ("replicate",))
    if "fluctuations" in outputs and not shard:
        from epicli.engines.fluctuations import agreement

        gaussian = outputs["fluctuations"]
        gaussian.summary["agreement"] = agreement(gaussian, simulated)
    outputs = {**outputs, "stochastic": simulated}
    ordered = {section: outputs[section] for section in SECTIONS if section in outputs}
    return Result(scenario, ordered, attributes={"shard": str(shard)} if shard else None)


def _replicates(scenario: Scenario, shard: Shard | None) -> range:
    options = scenario.engines.stochastic
    if shard is None:
        return range(options.replicates if options else 0)
    if options is None:
        remedy = "Use `epicli sweep --shard`" if scenario.sweep else "Add --engine stochastic"
        raise InputError(f"--shard splits replicates, and this run simulates none. {remedy}.")
    require_seed(scenario)
    return shard.replicates(options.replicates)


def _simulation(scenario: Scenario) -> Any:
    """The simulator's options, once it is known to run and to have a seed."""
    return scenario.engines.stochastic


def _simulator(scenario: Scenario) -> "Simulator | None":
    if scenario.engines.stochastic is None:
        return None
    from epicli.engines.stochastic import Simulator

    return Simulator(scenario.model, scenario.engines.stochastic.series)


def _solve(scenario: Scenario, watch: Watch) -> dict[str, Output]:
    """The analysis, and every engine but the simulator. An engine takes its options by name."""
    from epicli.theory.analysis import analyze

    outputs = {"analysis": Output(analyze(scenario.model))}
    for name in SECTIONS:
        if name in scenario.engines.names and name != "stochastic":
            engine = import_module(f"epicli.engines.{name}")
            options = vars(getattr(scenario.engines, name))
            with watch(name.capitalize()) as progress:
                outputs[name] = engine.run(scenario.model, **options, progress=progress)
    return outputs
