# The circuit of wiener_hammerstein.yaml, on its benchmark's own split and by its rule: a free run
# from 50 measured outputs. This is not in the paper. Errors are in volts.
data:
  dataset: wiener_hammerstein
  target: yBenchMark
  span: [5200, 184000]

models:
  default: {kind: dynamic}

protocol: {kind: ordered, test: 0.440716, warm_up: 50}  # 100,000 training rows

cited:  # as their authors report them
  SUBNET: {rmse: 0.000241}
  PNLSS: {rmse: 0.00042}
  dynoNet: {rmse: 0.0012}
