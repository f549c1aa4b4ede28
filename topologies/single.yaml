# One switch: switch A of Kim et al. on its own.
version: 1
name: single
switches:
  - {name: s1, hosts: 30}
