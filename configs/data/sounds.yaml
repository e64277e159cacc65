# Sound files with one source in each, as <root>/<class>/<file>. docs/data/sounds.md has the layout.
defaults:
  - folder
  - _self_

name: sounds
root: data/sounds
split:
  val: 0.04
  test: 0.04
distinct_classes: false
