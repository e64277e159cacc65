# MUSIC's 536 solos. `seesep prepare music --download` fetches the list and the videos.
defaults:
  - _solos
  - _self_

name: music
root: data/music
lists: [MUSIC_solo_videos.json]  # under the root
list_url: https://raw.githubusercontent.com/roudimit/MUSIC_dataset/master/*  # * is a list's name
video_url: https://www.youtube.com/watch?v=*  # * is a video's id
mixture_count: 400
split:
  by: video
  val: 0.08  # the MP-Net paper validates on part of its training videos, and does not say how many
  test: 0.206  # it tests on 130 of 630
  seed: 0
  held_out: null  # a list of test pairs, whose videos then are all in the test split
