name: nothing else

#> time: is missing; add it: the span of the run, as {horizon: 200}
#> disease: is missing; add it: the disease, as {R0: 2.5, infectious: {dist: gamma, mean: 5, sd: 2.5}}
#> population: is missing; add the number of people, or groups
