population: 1000
time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
name: *title

#> line 5: name: *title refers to nothing; define &title above it
