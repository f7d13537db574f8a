population: 1000
time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 10, age: 6}

#> line 4: initial.age: nobody is still infected at an age of 5 days or more; give the first cases a younger age
