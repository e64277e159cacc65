# Visually informed multi-pitch analysis (Dinesh et al. 2017), and harmonic masks on its streams.
defaults:
  - _models
  - _self_

name: pitch_streams
preset: tuned  # the best that we measure on real video; paper is the paper exactly
# A null takes its value from `presets`.
use_video: true  # false: by sound alone, even if there is a picture
tracks: null  # follow and label the players, and match streams to their motion; false: fixed boxes
chord_share: null  # take the players to play chords if one pitch each leaves over this share of the energy

playing:
  penalty: 1.0  # the SVM's C
  most_frames: 8000  # drawn at random to fit on
  average_s: null  # of the features; 0 judges each frame alone
  posture: null  # with tracks, an unusual posture is a rest; wind players are judged by that alone
  heard_floor: null  # up to this many clearly heard voices overrule players who seem to rest
  leave_one_piece_out: false  # train.py and task=pitch: judge each piece by a fit on the others

pitch:
  # Estimation (Duan, Pardo and Zhang 2010)
  tables: null  # a file from seesep.training.pitch_tables; null for the shipped ones
  window_samples: null  # at 44.1 kHz
  silence_rms: null  # of a windowed frame, with the recording at RMS 1
  least_prominence_db: null  # a frame whose clearest peaks stand out less is noise
  lowest_midi: null
  highest_midi: null
  candidate_peaks: null  # pitches are tried near so many of the lowest, loudest and clearest peaks
  amplitude_model: true
  harmonic_prior: null  # low harmonic numbers explain a peak better than high ones
  most_pitches: 9
  polyphony_threshold: null
  refinement_frames: 9  # on each side
  # Streaming (Duan, Han and Pardo 2014; Algorithm 1)
  timbre: harmonic  # or cepstrum, for speech
  playing_share: 0.5
  infer_order: null  # false: the players already run from the highest instrument to the lowest
  gap_s: 0.1
  shortest_note_s: 0.1

masks:
  iterations: 3  # 0: share overlapping partials by the inverse square of their harmonic numbers
  hold_s: 0.06
  power: 2.0

presets:
  paper:
    tracks: false
    chord_share: 1.0
    playing: {average_s: 0.0, posture: false, heard_floor: 0}
    pitch:
      window_samples: 2048
      silence_rms: 0.27
      least_prominence_db: 0.0
      lowest_midi: 35.5  # C2
      highest_midi: 95.5  # B6
      candidate_peaks: 5
      harmonic_prior: false
      polyphony_threshold: 0.88
      infer_order: false
  tuned:
    tracks: true
    chord_share: 0.05
    playing: {average_s: 0.8, posture: true, heard_floor: 1}
    pitch:
      window_samples: 4096
      silence_rms: 0.075
      least_prominence_db: 14.0
      lowest_midi: 27.5  # E1
      highest_midi: 96.5  # C7
      candidate_peaks: 8
      harmonic_prior: true
      polyphony_threshold: 0.95
      infer_order: true
