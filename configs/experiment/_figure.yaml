# @package _global_
# Every model under `checkpoint`, on 2 to 5 sounds. A table's cells are among these.
given: boxes  # as in the paper, each method gets every source's picture, and so their number
data: {distinct_classes: false}  # as in the authors' code, two sources may be of one class

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      num_mix: 2,3,4,5
      checkpoint: "'???'"  # must be given; a plain ??? would not replace evaluate.yaml's null
