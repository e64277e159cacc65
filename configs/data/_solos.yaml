cache: null  # where prepared copies go; null is .seesep-cache under the root
rate_hz: 16000  # of validation and test mixtures
mixture_s: 6.0
mixture_count: 100
distinct_classes: true  # a model that sees only looks cannot tell two violins apart
