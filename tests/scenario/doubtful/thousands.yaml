time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
population: 67.407

#> line 4: population: is read as 67.407 people; for thousands, write 67407
