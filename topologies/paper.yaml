# Figure 6 of Kim et al. Of equally short paths the one whose link is listed
# first is the default, so A reaches B through C, and D is the alternative.
version: 1
name: paper
switches:
  - {name: A, hosts: 30}
  - {name: B, hosts: 20}
  - {name: C}
  - {name: D}
links:
  - [A, C]
  - [C, B]
  - [A, D]
  - [D, B]
