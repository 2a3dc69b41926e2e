"""Echo amplitudes: the generating function, the phase graph, pulses and slice profiles."""
