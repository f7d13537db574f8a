population: 1e5
time: {horizon: 100, step: 12 hours}
disease:
  contact_rate: 0.4
  types:
    - {share: 10%, infectious: 5}
    - {share: 10%, infectious: {dist: exponential, rate: 1/5}}
    - {share: 10%, infectious: {dist: gamma, shape: 4, rate: 0.8}}
    - {share: 10%, infectious: {dist: lognormal, meanlog: 1.5, sdlog: 0.4}}
    - {share: 10%, infectious: {dist: weibull, mean: 5, sd: 2}}
    - {share: 10%, infectious: {dist: uniform, low: 3, high: 1 week}}
    - {share: 10%, infectious: {dist: beta, a: 2, b: 3, low: 2, high: 9}}
    - {share: 10%, infectious: {dist: table, values: [3, 5, 7], weights: [25%, 50%, 25%]}}
    - {share: 10%, infectious: {dist: hazard, ages: [0, 3], rates: [0.05, 0.4]}}
    - infectious:
        dist: mixture
        components:
          - {weight: 1, value: 2}
          - {weight: 3, dist: gamma, mean: 6, sd: 2}
initial: {exposed: 10, infectious: 5}
