extends: bandpower-knn
model:
  network: {estimator: svm}
grid: {C: [1], gamma: [scale]}
