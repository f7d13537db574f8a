"""Each replicate's own random stream."""

import numpy as np

from epicli.kernel.simulation.chance import STREAM
from epicli.kernel.simulation.native import Records


def streams(seed: int, replicates: range) -> Records:
    """The states of `SFC64(SeedSequence(seed, spawn_key=(replicate,)))`."""
    sequences = (np.random.SeedSequence(seed, spawn_key=(each,)) for each in replicates)
    states = [np.random.SFC64(sequence).state["state"]["state"] for sequence in sequences]
    return np.array(states).view(STREAM).reshape(-1)
