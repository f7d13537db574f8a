population: 1000
time: {horizon: 50}
disease: {R0: 2, infectious: 5}
initial: {infected: 10}
name: !!python/name:os.sep

#> line 5: name: has a YAML tag; remove it, or quote text that starts with !
