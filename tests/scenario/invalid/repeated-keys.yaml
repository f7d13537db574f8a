population: 1000
time: {horizon: 50}
initial: {infected: 10}
disease:
  R0: 2.5
  R0: 1.5
  infectious: 5
  Infectious: 6

#> line 6: disease.R0: is repeated (first on line 5); keep one
#> line 8: disease.Infectious: repeats the key infectious; keep one
