population:1000
time: 50

#> line 1: is not `key: value`; write a colon, then a space
