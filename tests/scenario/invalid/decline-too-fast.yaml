population: 1000
time: {horizon: 50}
initial: {infected: 10}
disease:
  growth_rate: -0.3
  infectious: {dist: exponential, mean: 5}

#> line 5: disease.growth_rate: is a faster decline than cases recover, even with no transmission; raise it above -0.2
