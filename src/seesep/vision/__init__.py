"""Motion in pictures: dense flow, players, point trajectories and their clusters, bowing."""
