population: 1000
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
time: {horizon: 1e9, step: 1e-3}

#> line 4: time.step: gives 1e+12 output times, about 88 TB of memory, and the limit is 2,000,000; lengthen step, which does not change the accuracy, or shorten horizon
