"""Spectra of a run: of what crossed a detector, of the autocorrelation, and of any observable."""
