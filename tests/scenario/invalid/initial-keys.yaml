population: 1000
time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial:
  infected: 5
  exposed: 5
  age: stabel
  since_recovery: 30
  susceptible: 990

#> line 6: initial.exposed: cannot stand beside infected; give infected alone, or exposed and infectious
#> line 7: initial.age: 'stabel' is not a choice; did you mean stable?
#> line 8: initial.since_recovery: describes recovered; give that too
#> line 9: initial.susceptible: unknown key; everyone who is not listed is susceptible, so remove it
