defaults:
  - base
  - _self_

source: table
