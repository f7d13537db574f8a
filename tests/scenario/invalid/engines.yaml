population: 1000
time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
engines:
  deterministic: {tolerance: 0, step: 0.1}
  stochastic: {replicates: 2.5, seed: -1, keep: some}
  fluctuation:

#> line 6: engines.deterministic.step: unknown key; the engine picks its own, so set tolerance or time.step
#> line 6: engines.deterministic.tolerance: must be above 0, but is '0'
#> line 7: engines.stochastic.replicates: must be a whole number, not '2.5'
#> line 7: engines.stochastic.seed: must not be negative, but is '-1'
#> line 7: engines.stochastic.keep: 'some' is not a choice; use all or summary
#> line 8: engines.fluctuation: unknown key; did you mean fluctuations?
