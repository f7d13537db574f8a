population: 1,000,000
time: {horizon: 30, start_date: 1 March 2020}
disease: {R0: 2.5, generation_time: {dist: weibull, shape: 2, scale: 6}}
initial: {infected: 20}
interventions: [{name: closure, start: 2020-03-10, contact: 0.5}]
sweep:
  disease.R0: {from: 1.5, to: 3, count: 4}
  interventions.closure.start: [5, 1 week, 2020-03-15]
fit:
  data: {values: [3, 5, null, 12], times: [2020-03-02, 2020-03-03, 2020-03-04, 2020-03-05]}
  observe: incidence
  delay: {dist: gamma, mean: 2, sd: 1}
  reported: 50%
  noise: negative binomial
  free:
    disease.R0: [1, 10]
    fit.delay.mean: {low: 12 hours, high: 1 week}
