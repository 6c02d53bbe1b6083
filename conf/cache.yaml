defaults:
  - common/output
  - _self_

clear: false

hydra:
  job:
    name: cache
  help:
    header: List the stored simulation banks, or remove them with clear=true.
