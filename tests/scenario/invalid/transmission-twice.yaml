population: 1000
time: {horizon: 50}
initial: {infected: 10}
disease:
  R0: 2.5
  growth_rate: 0.1
  infectious: 5

#> line 6: disease.growth_rate: R0 and growth_rate set the same thing; keep one
