defaults:
  - base
  - _self_

source: snana
