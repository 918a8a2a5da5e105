"""The marginal-ice-zone experiment of Covington, Chen, Wiggins and Lunasin (arXiv:2405.12342), which `xeddy demo` runs.

"The paper" in this folder is that one. A *twin* is a simulated ocean, the *truth*, together with its estimate from
simulated floes. The *mean field* is that estimate's mean, and the *climatology* is a free run that has seen no floe.
A *fix* is one measured position of a floe. The *shown day* is the one day that maps are drawn of, `Experiment.day`.
"""
