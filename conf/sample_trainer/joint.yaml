# @package _global_
# A survey of 500 supernovae takes six times as long to draw as CSP does.
trainer: {batch_size: 256}
