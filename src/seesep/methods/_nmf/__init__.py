"""What the NMF methods share. `seesep.nmf` has the solvers."""
