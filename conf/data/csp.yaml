defaults:
  - base
  - _self_

source: csp
