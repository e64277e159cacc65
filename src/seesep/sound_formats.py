"""The formats of stems. `--help` lists them, and `seesep.media` would make it wait for torch."""

SOUND_FORMATS = {"wav": ".wav", "wav16": ".wav", "flac": ".flac", "mp3": ".mp3"}  # with suffixes
