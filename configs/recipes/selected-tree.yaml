extends: selected-knn
model:
  network: {estimator: tree}
grid: {min_samples_leaf: [1, 20]}
