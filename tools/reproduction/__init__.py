"""The tables and figures of van Dijk, Vanderwoerd and Prins, arXiv:1701.08137."""
