"""The stochastic ocean: its modes, its spectrum and its calibration."""
