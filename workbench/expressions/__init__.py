"""The safe arithmetic language. Text is parsed, and never run as Python.

Other layers may use `syntax` (the tree of `Node`s, to and from text), `formulas` (the algebra and the values of trees
whose names have become numbers), `terms` and `term_parser` (model formulas) and `instants` (when two times count as
one).
"""
