# TRANSITIONAL: this module goes.
from dsel._kernel.hypergeometric import hypergeometric_weights

hypergeometric = hypergeometric_weights
