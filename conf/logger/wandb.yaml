wandb: true
project: simsims
entity: null
group: null  # in a sweep, null is the sweep's name
