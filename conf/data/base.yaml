# docs/data.md describes each key.
source: ???
path: null
metadata: null
bands: null
filters: null
redshift: table
vpec: null
one_redshift: false
zero_point: null
encoding: null
exclude: []
error_floor: 0.0  # mag
max_reddening: null  # fitted host E(B-V), mag
supernovae: 86  # mock only
seed: 0  # mock only
