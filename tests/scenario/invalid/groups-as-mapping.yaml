time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
groups: {north: 100, south: 900}

#> line 4: groups: must be a list; start each entry with a dash, as `- {name: ..., ...}`
