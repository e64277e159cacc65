# The default method. docs/methods/fusion.md explains the objective.
name: fusion
stretch_s: 12.0  # a longer recording is heard in overlapping stretches of at most this
views: 3  # shifted passes of the ear that are averaged; 1 is quicker and a little worse
pitch: true  # add pitch streams to the ear, which tells two voices of one kind apart

cues:  # the weight of each kind of motion in the evidence
  velocity: 0.85
  change: 0.15  # of brightness, which also shows what is too fast to follow

deal:
  ear: 200  # nats for explaining all of the scatter of the ear's vectors
  eye: 3  # nats per unit of synchrony
  source_cost: 0.045  # the share of the scatter that a further source must explain
  offscreen_cost: 0.2  # the same for a sound that no player makes
  memory: 1.0  # how many stretches' worth a source's other stretches count for in this one
  hedge: true  # split a doubtful sound between the players; false takes the likeliest deal
