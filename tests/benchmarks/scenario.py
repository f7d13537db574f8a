"""Reading a scenario, which every call of `epicli.run` and every step of a fit pays for."""

from epicli.scenario import load
from tests.benchmarks.harness import Row, gamma_sir, odeint_gamma_sir, race


def loading() -> Row:
    data = gamma_sir()
    ours, odeint = race(lambda: load(data), odeint_gamma_sir, rounds=51)
    detail = f"{ours * 1e3:.2f} ms against {odeint * 1e3:.2f} ms"
    return Row("loading the gamma SIR scenario / odeint", ours / odeint, detail, at_most=0.5)


BENCHMARKS = [loading]
