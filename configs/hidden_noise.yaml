# The authors' test of a predicted distribution. Their function sees its five inputs only through
# uniform noise, so the target has one hump at some rows and two at others.
data:
  generator: hidden_noise
  rows: 10100
  target: y

models:
  default: {}

# As in their test, 10,000 rows train and 100 are scored. The repeats are ours.
protocol: {kind: holdout, test: 0.0099, repeats: 10, metric: crps}

cited:  # from one unseeded run, on the authors' page openkan.org/PKAN.html
  Polar and Poluektov: {mean_error: 0.033, deviation_error: 0.12}
