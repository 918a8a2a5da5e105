"""An ensemble Kalman smoother whose members obey the QG equations, and carry floes of their own."""
