"""The shifted solve (1 + aH)u = b: ADI factors as the preconditioner of GMRES."""
