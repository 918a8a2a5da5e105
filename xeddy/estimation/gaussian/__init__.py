"""The Kalman filter, smoother and sampler of any linear Gaussian state-space model, in discrete time.

Such a model is called a *chain* here. It is a Gaussian first state and a list of `Step`s, each of which leads to the
next state and to new observations. A model fills in the matrices of each `Step`, and nothing here knows what the state
stands for.
"""
