"""Results for people and for CI systems. Nothing here decides anything.

Each result has one module that lays it out as `blocks`, and `writers` turns those into text for
a terminal, HTML or Markdown.
"""
