defaults:
  - mpnet
  - _self_

name: mnet
plus: false
