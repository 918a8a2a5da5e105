"""Estimates the flow under ice floes and drifters, by treating their motion as a linear Gaussian system.

These words are used throughout:

- The flow is a sum of plane waves, the *modes*. `basis.py` lists them: the eddies, a steady *mean flow*, a large-scale
  *drift* of the ice that is soon forgotten, and the effect of the wind.
- A *state* is the modes' amplitudes and the floes' motion at one of the evenly spaced times of the estimate.
- A *fix* is one measured position of a floe, perhaps with its angle.
- A *track* is an unbroken run of one floe's fixes. A long gap or a bad fix starts a new track.
- A *step* is the time from one estimated state of the flow to the next, usually a day. It has several *substeps*.
- An *observed* fix is one that the filter uses. A track has about one in each step, and the rest only shape its path.
- A *leg* is a floe's way from one observed fix to the next.
- A *piece* is the part of a leg that lies in one substep.
- A *withheld* track is followed but never observed, so that its displacement is a prediction.
- The *unresolved current* is the flow that the modes leave out. Each floe feels one of its own.
- A floe's *slip* is the difference between its velocity and the water's.
"""
