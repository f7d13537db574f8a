time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
---
population: 2000

#> line 5: starts a second document; keep one scenario to a file
