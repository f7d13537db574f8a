population: 1000
time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 2000}
name: [a list]

#> line 4: initial.infected: is 2,000, more than the population of 1,000; lower it, or write a share, such as 1%
#> line 5: name: must be text, not a list; put it in quotes
