extends: events-svm
model:
  network: {estimator: knn}
grid:
  n_neighbors: [1, 3, 5, 7, 9, 11, 13, 15, 17, 19]
  weights: [uniform, distance]
  metric: [euclidean, manhattan]
