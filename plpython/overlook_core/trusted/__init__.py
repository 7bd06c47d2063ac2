"""From rows to noisy node counts: the code that the guarantee rests on.

Only `NoisySynopsis.nodes` leaves here for the analysis, which never sees a row, a true count or a key.
"""
