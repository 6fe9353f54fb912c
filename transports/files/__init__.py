"""Files and pipes of samples, and the text files that users write.

Start at `opening.py`. It hands a file to `sigmf/` or to `containers/table.py`, which finds where the samples lie.
`samples.py` then makes blocks of them, and asks `hints/` for what no header states.
"""
