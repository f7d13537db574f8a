population: 1000
time: {horizon: 50}
initial: {infected: 10}
disease:
  R0: 2
  infectious: 5
  types:
    - immunity: 6 months
    - immunity: {dist: exponential, mean: 100}
    - immunity: {final_susceptibility: 1.2}
    - immunity: {final_susceptibility: {dist: gamma, mean: 0.5, sd: 0.1}}
    - immunity: {waning: {shape: linear}}
    - immunity: {waning: {shape: linear, duration: {dist: table, values: [0, 9]}}}
    - immunity: {waning: {shape: table, duration: 9, x: [0, 1], values: [0.8, 0.2]}}

#> line 8: disease.types.0.immunity: must be permanent, none, or keys such as {duration: 1 year}, not '6 months'
#> line 9: disease.types.1.immunity: is a law, which belongs under duration: {duration: {dist: ...}}
#> line 10: disease.types.2.immunity.final_susceptibility: must be at most 1, but is '1.2'; a share runs from 0 to 1, or from 0% to 100%
#> line 11: disease.types.3.immunity.final_susceptibility: must lie in [0, 1], but this law can exceed 1; use beta, uniform or table
#> line 12: disease.types.4.immunity.waning.duration: is missing; add the time that waning takes
#> line 13: disease.types.5.immunity.waning.duration: is 0 for some people only; give those whose loss is sudden a type of their own
#> line 14: disease.types.6.immunity.waning.values: falls from 0.8 to 0.2; give the susceptibility, which only rises, and not the protection
