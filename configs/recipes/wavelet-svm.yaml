extends: wavelet-knn
model:
  network: {estimator: svm}
grid: {C: [1, 10]}
