rate_hz: 44100
pieces: null  # names or numbers; null is every piece under the root
train_pieces: []  # held out of the test split
val_pieces: []
instruments: null  # keep only pieces whose players all play one of these
combine: within_piece  # or same_instrument, from different pieces
start_s: 0.0
duration_s: null  # null is to the end of the shortest stem
equal_loudness: false
picture: none  # or rendered: stage performers play the real stems
performers: bowed  # or matching: each holds the stage instrument most like the real one
