kind: set
members: 3
supernova_width: 32
width: 96
depth: 3
compression_simulations: 32
