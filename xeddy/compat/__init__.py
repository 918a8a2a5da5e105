"""The one place where xeddy leans on the private parts of other libraries.

Each use falls back on the library's ordinary behaviour when the private part is gone, so that a new release of a
dependency can make xeddy slower, but cannot break it.
"""
