# MUSIC and ten more instruments. It shares MUSIC's folder, and each video keeps its split.
defaults:
  - music
  - _self_

lists: [MUSIC21_solo_videos.json]
