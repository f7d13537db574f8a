population: 1000
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
time: {horizon: 1000, step: 0.01}
engines:
  stochastic: {replicates: 1e6}
  fluctuations: {paths: 1000, covariance: infected}

#> line 6: engines.stochastic.replicates: 1,000,000 replicates at 100,001 output times need about 8.8 TB of storage, and the limit is 200 GB; use keep: summary or fewer replicates, or lengthen time.step
#> line 7: engines.fluctuations.paths: 1,000 paths at 100,001 output times need about 8.8 GB of memory, and the limit is 8 GB; draw fewer, or lengthen time.step
#> line 7: engines.fluctuations.covariance: covariances at 100,001 output times need about 80 GB of memory, and the limit is 8 GB; lengthen time.step
