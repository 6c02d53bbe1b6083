defaults:
  - common/output
  - _self_
  - data: csp

hydra:
  job:
    name: fetch
  help:
    header: Download data=csp or data=foundation into the cache.
