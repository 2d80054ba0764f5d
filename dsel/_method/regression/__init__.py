"""Plain regressions in double precision, for the effects of the picks and their alternatives. They run on the host.

The model behind the merged cells is another matter: it has a ridge, stops early and gives no intervals.

All arrays have the table's rows as their last axis. A regression has an intercept for each stratum, or else one for all
rows. These are never listed among its terms: taking each stratum's mean from the terms has the same effect.
"""
