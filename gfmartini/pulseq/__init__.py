"""Pulseq sequences: write one, or read one into pulses, echo times and a place for each readout.

Writing:  settings -> pattern, timing -> writer -> .seq
Reading:  .seq -> text -> events -> trains -> encoding, pulses -> layout
"""
