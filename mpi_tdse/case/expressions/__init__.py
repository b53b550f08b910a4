"""Formulas as data: text to tokens, to a tree, to a graph, to values. No code is ever run."""
