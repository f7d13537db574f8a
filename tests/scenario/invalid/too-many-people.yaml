population: 1000
time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 60%, immune: 50%}

#> line 4: initial: infected and immune come to 1,100, more than the population of 1,000; lower it, or write a share, such as 1%
