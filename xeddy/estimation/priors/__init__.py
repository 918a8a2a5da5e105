"""The prior of the flow: Fourier modes with random amplitudes, from a calibration or from a parametric spectrum."""
