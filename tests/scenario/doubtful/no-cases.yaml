population: 1000
time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {immune: 10%}

#> line 4: initial: gives no first cases; add some, as {infected: 10}
