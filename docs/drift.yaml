# Does the joint sample's dust evolve, or does its brightness drift with redshift?
wide-evolution:
  base: M0-local
  slopes:
    eta_R: {of: mu_R, with: redshift, at: 0, prior: {distribution: uniform, low: -6, high: 6}}
    eta_tau: {of: tau_A, with: redshift, at: 0, prior: {distribution: uniform, low: -0.5, high: 0.5}}
drift:
  base: M0-local
  slopes:
    drift: {of: M_offset, with: redshift, at: 0, prior: {distribution: uniform, low: -0.5, high: 0.5}}
drift-and-evolution:
  base: drift
  slopes:
    eta_R: {of: mu_R, with: redshift, at: 0, prior: {distribution: uniform, low: -6, high: 6}}
    eta_tau: {of: tau_A, with: redshift, at: 0, prior: {distribution: uniform, low: -0.5, high: 0.5}}
