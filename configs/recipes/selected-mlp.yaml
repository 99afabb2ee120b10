extends: selected-knn
model:
  network: {estimator: mlp}
grid: {hidden_layer_sizes: [[25]]}
