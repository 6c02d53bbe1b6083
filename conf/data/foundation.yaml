defaults:
  - base
  - _self_

source: foundation
