name: M0
