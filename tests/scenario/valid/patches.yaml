groups:
  - &town {name: NO, population: 050, contact: 1.2, initial: {infected: 100%}}
  - {<<: *town, name: 1:30, population: 1_000, initial: {infected: 2, age: 1, course: {infectious: 3}}}
  - {name: "=1+1", population: 0}
  - {name: 007, population: 1 500}
  - {name: Zürich, population: 1e3}
mixing:
  coupling: {NO: {NO: 1}, 1:30: {1:30: 1, NO: 0.1}, 007: {007: 1}, zürich: {Zürich: 1}}
  density_exponent: 0.5
migration:
  all: {NO: {007: 0.1 per week}}
  infected: {NO: {007: 1e-3}}
time: {horizon: 60}
disease: {growth_rate: 0.1, infectious: {dist: exponential, mean: 4}, immunity: none}
interventions: {start: 10, contact: 0.5, groups: [no, 007]}
engines: [deterministic, stochastic]
