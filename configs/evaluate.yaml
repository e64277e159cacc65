defaults:
  - _run
  - _self_
  - method: null  # without a checkpoint, fusion
  - data: stage
  - experiment: null
  - sweep: null

checkpoint: null  # change its stored settings by +method.KEY=VALUE
task: separation  # or pitch
split: test
num_mix: 2  # sounds per mixture
min_mix: null  # also score every smaller number of sounds, down to this one
count: null  # of mixtures; null is the data set's usual number
mixtures: null  # a mixtures.json, or a list of pairs such as iQuery's, to score on, in place of drawing them
given: auto  # what the method is told: boxes, motion, count, nothing, or auto: the first that the data has
pairing: best  # of sources in no known order with the players; place goes by where their boxes lie
floor_db: null  # the least that a source scores, also if it was not found
swap_pictures: false  # give each source another's box or motion; a method that looks must collapse
runs: 1  # per mixture, with the method's seeds counting up from seed
seed: 0
device: auto
export: false  # write stems and spectrogram pictures
output_dir: runs/evaluate/${now:%Y-%m-%d_%H-%M-%S}
