population: 1000
time: {horizon: 50}
initial: {infected: 10}
disease:
  R0: 2
  infectious: 5
  types: [{share: 0.5}, {share: 0.3}]

#> line 7: disease.types: the shares add up to 0.8; make them add up to 1
