population: 1000
time: {horizon: 50}
initial: {infected: 10}
disease: {R0: 2, infectious: {dist: lognormal, mean: 5, sd: 2}}
interventions: [{start: 10, growth_rate: -0.05}]

#> line 5: interventions.0.growth_rate: cannot be negative, because a period with a heavy tail (lognormal, or Weibull of shape below 1) makes any decline slower than exponential; give R0, or a gamma law
