"""Measures how often the warnings miss a wrong result, and how often they blame a right one."""
