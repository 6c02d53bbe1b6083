name: dM
