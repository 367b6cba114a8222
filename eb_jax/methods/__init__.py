"""Ways to learn from a catalogue of counts, behind one protocol."""
