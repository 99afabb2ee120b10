extends: events-svm
model:
  network: {estimator: mlp}
grid:
  hidden_layer_sizes: [[16], [32], [64], [16, 16], [32, 32], [64, 64]]
