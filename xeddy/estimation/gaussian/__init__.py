"""The filter, smoother and sampler of any linear Gaussian chain, in discrete time.

A model fills in the matrices of each `Step`, and nothing here knows what the state stands for.
"""
