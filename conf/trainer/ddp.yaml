defaults:
  - auto
  - _self_

devices: 2  # on each node
