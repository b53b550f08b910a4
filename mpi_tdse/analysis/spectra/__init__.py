"""`spectrum`: of what crossed a detector, of the autocorrelation, or of any observable."""
