defaults:
  - _network
  - _self_

name: mpnet
plus: true
order: null  # in which training takes sounds out: by true energy (section 4.2), or predicted by Eq. 7
residual: null  # P-Net's: added (the paper), signed (the authors' code), or shared among the sounds (ours)
residual_of: remix  # what an added mask multiplies: the remix of earlier sounds, or the mixture (Eq. 9)
rounds: null  # the shares of the steps for M-Net, P-Net, then both
leftover_weight: 0.02  # of the loss on what remains
search_weight: null  # of our loss on the candidates of Eq. 7; 0 is the paper
margin_cells: null  # under that loss, pictures lie at random in slots this many cells larger, on a backdrop
stop_threshold: 0.02  # the share of the mixture's energy under which the search stops; training fits it
max_sources: 6  # per window
same_place: 0.3  # the cosine from which two heat maps are one source's
heat_map: null  # energy: Eq. 7's own map; or traced back to the pixels that made the picked vector
