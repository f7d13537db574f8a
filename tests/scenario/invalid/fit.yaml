population: 1000
time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
fit:
  data: counts.csv
  free:
    disease.R0: [3, 1]
    fit.reported: [0.5, 2]
    fit.starts: [1, 5]
    name: [1, 2]

#> line 8: fit.free.disease.R0: has the bounds 3 and 1; put a lower one first
#> line 9: fit.free.fit.reported: must be at most 1, but is 2
#> line 10: fit.free.fit.starts: is a setting, not a parameter of the model; remove it
#> line 11: fit.free.name: is not a number, so it has no range; name a key that holds one
