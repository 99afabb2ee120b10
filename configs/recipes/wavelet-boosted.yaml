extends: wavelet-knn
model:
  network: {estimator: boosted_trees}
grid: {max_depth: [4]}
