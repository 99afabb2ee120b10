extends: selected-knn
model:
  network: {estimator: bagged_trees}
grid: {max_features: [0.5]}
