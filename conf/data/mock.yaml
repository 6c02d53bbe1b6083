defaults:
  - base
  - _self_

source: mock
