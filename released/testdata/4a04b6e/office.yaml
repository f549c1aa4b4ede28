version: 1
name: office
switches:
  - {name: floor1, hosts: 2}
  - {name: floor2, hosts: 1}
  - {name: core}
links:
  - [floor1, core]
  - [floor2, core]
