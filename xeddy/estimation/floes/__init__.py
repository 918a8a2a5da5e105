"""Estimates the flow under ice floes and drifters, by treating their motion as a linear Gaussian system.

These words are used throughout:

- A *fix* is one measured position of a floe, perhaps with its angle.
- A *track* is an unbroken run of one floe's fixes. A long gap or a bad fix starts a new track.
- A *step* is the time from one estimated state of the flow to the next, usually a day. It has several *substeps*.
- An *observed* fix is one that the filter uses. A track has about one in each step, and the rest only shape its path.
- A *leg* is a floe's way from one observed fix to the next.
- A *piece* is the part of a leg that lies in one substep.
- A *withheld* track is followed but never observed, so that its displacement is a prediction.
- The *unresolved current* is the flow that the modes leave out. Each floe feels one of its own.
"""
