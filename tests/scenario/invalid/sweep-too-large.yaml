population: 1000
time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
sweep:
  disease.R0: {from: 1, to: 2, count: 1000}
  disease.infectious: {from: 1, to: 2, count: 1000}

#> line 5: sweep: has 1,000,000 combinations, and the limit is 100,000; use fewer values or keys
