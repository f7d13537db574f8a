population: 1000
time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
interventions:
– start: 5
  contact: 0.3

#> line 6: starts with a sign that YAML does not know; start an entry with a hyphen, -
