"""Echo amplitudes: the generating function, pulses and slice profiles."""
