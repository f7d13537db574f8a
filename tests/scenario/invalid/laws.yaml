population: 1000
time: {horizon: 50}
initial: {infected: 10}
disease:
  R0: 2
  types:
    - infectious: {dist: gamma, shape: 2, scale: 3, rate: 3}
    - infectious: {dist: gamma, mean: 5}
    - infectious: {dist: gama, mean: 5, sd: 2}
    - infectious: {mean: 5}
    - infectious: {dist: lognormal, mean: 5, sdlog: 1}
    - infectious: {dist: weibull, mean: 5, sd: 500}
    - infectious: {dist: gamma, mean: 5, sd: 1e-7}
    - infectious: {dist: uniform, low: 3, high: 2}
    - infectious: {dist: table, values: [1, 2], weights: [1]}
    - infectious: {dist: table, values: [1, 2], weights: [0, 0]}
    - infectious: {dist: table, file: absent.csv}
    - infectious: {dist: hazard, ages: [0, 2], rates: [1, 0]}
    - infectious: {dist: hazard, ages: [2, 1], rates: [1, 1]}
    - infectious: {dist: mixture, components: [{dist: exponential, mean: 5}]}
    - infectious: exponential
    - infectious: 0

#> line 7: disease.types.0.infectious.rate: scale and rate set the same thing (rate = 1/scale); keep one
#> line 8: disease.types.1.infectious: has mean, but a gamma law takes exactly two of mean, sd, shape, and scale or rate
#> line 9: disease.types.2.infectious.dist: 'gama' is not a choice; did you mean gamma?
#> line 10: disease.types.3.infectious: needs a dist (fixed, exponential, gamma, lognormal, weibull, uniform, beta, table, hazard or mixture), or a bare value for a fixed one
#> line 11: disease.types.4.infectious: has mean and sdlog, but this law takes mean and sd, or meanlog and sdlog
#> line 12: disease.types.5.infectious: has an sd above 30 times its mean; narrow the law
#> line 13: disease.types.6.infectious: is too narrow to integrate; write 5 for a fixed value
#> line 14: disease.types.7.infectious.high: is 2, below low (3); raise it
#> line 15: disease.types.8.infectious.weights: has 1 entry for 2 values; give one each
#> line 16: disease.types.9.infectious.weights: has no weight above 0; make at least one positive
#> line 17: disease.types.10.infectious.file: absent.csv: no such file; check its name and folder
#> line 18: disease.types.11.infectious.rates: ends with 0, so some periods would never end; raise that rate
#> line 19: disease.types.12.infectious.ages: must increase, but 1 follows 2; sort the table
#> line 20: disease.types.13.infectious.components.0.weight: is missing; give each component a weight
#> line 21: disease.types.14.infectious: must be a value, or a law such as {dist: gamma, mean: 5, sd: 2}, not 'exponential'
#> line 22: disease.types.15.infectious: must be above 0; for cases who infect nobody, use relative_infectivity: 0
