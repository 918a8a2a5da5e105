"""An ensemble Kalman smoother whose members are quasi-geostrophic (QG) oceans, each with its own copies of the floes.

These terms are used throughout the folder:

- A *fix* is one floe's position, and perhaps its angle, at one time. An *observation* is one number of a fix.
- A *track* is an unbroken series of one floe's fixes. Each track is a floe of its own here.
- A *step* is the time between two updates, usually a day. The ocean model takes many *time steps* in each step.
- An *innovation* is an observation minus its forecast.
- The *modes* are the Fourier modes of the upper layer's stream function that the prior has. The result holds only them.
- The *linear smoother* is that of `estimation/floes`, in which the modes are independent random processes.
"""
