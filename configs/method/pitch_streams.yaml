# Visually informed multi-pitch analysis (Dinesh et al. 2017), and harmonic masks on its streams.
name: pitch_streams
use_video: true  # false: by sound alone, even if there is a picture

playing:
  penalty: 1.0  # the SVM's C
  most_frames: 8000  # drawn at random to fit on
  average_s: 0.8  # of the features, when fitting; 0 judges each frame alone, as the paper does
  heard_floor: 1  # ours: up to this many clearly heard voices overrule players who seem to rest
  leave_one_piece_out: false  # train.py and task=pitch: judge each piece by a fit on the others

pitch:
  # Estimation (Duan, Pardo and Zhang 2010)
  tables: null  # a file from seesep.training.pitch_tables; null for the shipped ones
  window_samples: 4096  # at 44.1 kHz; the paper's 2048 cannot resolve a double bass
  silence_rms: 0.075  # of a windowed frame, with the recording at RMS 1
  lowest_midi: 27.5  # E1
  highest_midi: 96.5  # C7
  amplitude_model: true
  harmonic_prior: true  # ours: low harmonic numbers explain a peak better than high ones
  most_pitches: 9
  polyphony_threshold: 0.88
  refinement_frames: 9  # on each side
  # Streaming (Duan, Han and Pardo 2014; Algorithm 1)
  timbre: harmonic  # or cepstrum, for speech
  playing_share: 0.5
  infer_order: true  # false: the players already run from the highest instrument to the lowest
  gap_s: 0.1
  shortest_note_s: 0.1

masks:
  iterations: 3  # 0: share overlapping partials by the inverse square of their harmonic numbers
  hold_s: 0.06
  power: 2.0
