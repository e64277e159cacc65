# MUSIC's real duets. They have no stems: download them to try `seesep separate` on.
defaults:
  - music
  - _self_

lists: [MUSIC_duet_videos.json]
