population: 1000
time: 50
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
