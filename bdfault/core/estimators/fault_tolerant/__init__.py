"""The fault-tolerant filter. docs/fault-tolerant.md gives its statistics on one page.

Inside this folder every array has the runs as its *last* axis, which has length one where they all share it. The axes
before it are, where present: rungs or memories, members, and then states or channels. Member 0 uses every channel, and
member ``c + 1`` leaves out channel ``c``.
"""
