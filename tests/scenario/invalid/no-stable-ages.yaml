population: 1000
time: {horizon: 50}
disease: {R0: 0.8, infectious: {dist: lognormal, mean: 5, sd: 2}}
initial: {infected: 10, age: stable}

#> line 4: initial.age: there are no stable ages, because the epidemic has no steady rate of decline at time 0 (no transmission, or a period with a heavy tail); use age: stationary
