"""A model as an engineer reads it: gain, dead time, time constants, resonances, arrivals and responses.

`linearisation` makes a `Transfer` function of a model, whose `spread` gives any figure its error by the delta method.
`poles` and `dead_time` read one that has feedback. Taps are read by fitting `arrivals` or a few poles (`reduction`)
to them. All of these count in samples; `summary` and `responses` turn to seconds and hertz.
"""
