sigma_0: {distribution: half_cauchy, scale: 0.1, mean: null, low: null, high: null}
tau_A: {distribution: half_cauchy, scale: 1.0, mean: null, low: null, high: null}
dM: {distribution: uniform, scale: null, mean: null, low: -0.2, high: 0.2}
mu_R: {distribution: uniform, scale: null, mean: null, low: 1.0, high: 5.0}
sigma_R: {distribution: half_normal, scale: 2.0, mean: null, low: null, high: null}
