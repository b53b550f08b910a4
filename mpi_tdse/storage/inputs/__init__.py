"""Readers of the files that a case can name as fields.

Each opens its format as a `Stored` array, of which only the wanted part is then read. Messages
here continue a sentence that names the file.
"""
