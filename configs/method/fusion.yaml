# The default method. docs/methods/fusion.md explains the objective.
defaults:
  - _models
  - _self_

name: fusion
segment_s: 12.0  # a longer recording is separated in overlapping segments of at most this
views: 1  # up to 3 shifted passes of the network are averaged; more gain about 0.1 dB
pitch: false  # add pitch streams to the embeddings; they help with held notes of similar timbre
stereo: true  # use the differences between the left and the right channel
refiner: true  # improve the masks with the trained second stage
nmf: false  # improve them, before that, by NMF of each source's own spectrogram
hdemucs: false  # assign the stems of torchaudio's HDemucs, not clusters; downloads its weights once

# These change the fitted weights of the cues. Twice a default doubles its cues, and 0 turns them off.
cues:
  velocity: 0.85  # whether the motion in a player's box goes with a sound
  change: 0.15  # the same for brightness, which also shows what is too fast to follow
  mouth: 1.0  # whether it opens with a voice
  classes: 1.0  # whether a sound's class and register fit what the player is seen with

assignment:
  audio_weight: 200  # how much it counts that a source's clusters sound alike
  visual_weight: 5  # all of `cues`, and `side_weight`
  source_cost: 0.04  # higher finds fewer sources; in shares of the scatter of the embeddings
  offscreen_cost: 0.1  # higher leaves less in the rest; in the same unit
  side_weight: 0.3  # whether a sound in stereo comes from the side where a player is
  memory: 1.0  # how many segments' worth a source's other segments count for in this one
  soft: true  # split a doubtful sound between the players; false takes the likeliest assignment

# The network to train, or that of a checkpoint. A null takes its value from fusion_size/.
size: small  # or large, for a GPU
backbone: harmonic  # or unet, band_split, frames
width_scale: null  # multiplies the width of every layer
training:
  stage: embedding  # or refiner, behind the frozen network of `weights` or else the shipped one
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
