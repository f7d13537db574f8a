time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
groups:
  - {name: young, population: 100}
  - {name: old, population: 900}
mixing: {contacts: [[1, 9], [1, 4]], density_exponent: 0.5}

#> line 7: mixing.density_exponent: is always 1 with contacts; remove it, or use coupling
