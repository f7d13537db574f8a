time:
  horizon: 50
 step: 1

#> line 3: is not valid YAML (did not find expected key while parsing a block mapping); indent the keys of one section by the same number of spaces
