"""Files as people have them, read into the engine's columns or produced to a topic.

Bytes (source, text) become a table of text cells (formats), whose numbers and times are
respelled as the engine reads them (reader), and whose rows are put in time order (ordering).
"""
