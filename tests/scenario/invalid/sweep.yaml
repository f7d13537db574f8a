population: 1000
time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
sweep:
  disease.R0: [1, two]
  disease.infectous: [1, 2]
  initial.infected: {from: 0.5, to: 10, count: 3}
  disease.latent: {from: 0, to: 2, count: 3, spacing: log}

#> line 6: sweep.disease.R0: must be a number, such as 2.5 or 1e-3, not 'two'
#> line 7: sweep.disease.infectous: unknown key; did you mean infectious?
#> line 8: sweep.initial.infected: runs from a share to a count, since a number of people below 1 is a share; keep both ends at 1 or more, or both below 100%
#> line 9: sweep.disease.latent: has log spacing, which needs both ends above 0; move them
