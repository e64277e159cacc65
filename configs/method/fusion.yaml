# The default method. docs/methods/fusion.md explains the objective.
name: fusion
segment_s: 12.0  # a longer recording is separated in overlapping segments of at most this
views: 1  # up to 3 shifted passes of the network are averaged; more gain about 0.1 dB
pitch: true  # add pitch streams to the embeddings, which tells two voices of one kind apart
stereo: true  # use the differences between the left and the right channel
nmf: true  # refine the masks by NMF of each source's own spectrogram
hdemucs: false  # assign the stems of torchaudio's HDemucs, not clusters; downloads its weights once

cues:  # the weight of each kind of evidence from the picture
  velocity: 0.85
  change: 0.15  # of brightness, which also shows what is too fast to follow
  mouth: 1.0  # how it opens, for a voice
  classes: 1.0  # whether the class of a sound fits what the player is seen with

assignment:
  audio_weight: 200  # nats for explaining all of the scatter of the embeddings
  visual_weight: 5  # nats per unit of synchrony
  source_cost: 0.04  # the share of the scatter that a further source must explain
  offscreen_cost: 0.1  # the same for a sound that no player makes
  side_weight: 0.3  # the evidence, in units of synchrony, of sounding from the side where a player is
  memory: 1.0  # how many segments' worth a source's other segments count for in this one
  soft: true  # split a doubtful sound between the players; false takes the likeliest assignment

# The network to train, or that of a checkpoint. A null takes its value from fusion_size/.
size: small  # or large, for a GPU
backbone: harmonic  # or unet, band_split, frames
width_scale: null  # multiplies the width of every layer
training:
  weights: none  # to start from: none, shipped, or the path of a checkpoint
  steps: null
  batch_size: null  # over all processes
  crop_frames: null  # of 20 ms
  learning_rate: null
  weight_decay: 0.05
  bank:
    clips: null  # of 7 s, 224 kB each
    rendered_share: 0.55  # of the clips; the others are cut from the data set's solos
    soundfonts: []  # General MIDI files for rendered bands; they need the program fluidsynth
    synthetic_speech: false  # also render speech; it needs the programs flite and espeak-ng

# The names that seesep 0.1 had for segment_s and assignment. A value here wins over those.
stretch_s: null
deal: {ear: null, eye: null, source_cost: null, offscreen_cost: null, memory: null, hedge: null}
