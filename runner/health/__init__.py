"""What is wrong with a link, worked out from the samples and the receiver's results, and never from the truth.

`evidence.py` gathers what the reading thread sees, and `notes.py` boils each frame down to a few figures.
`symptoms.py` says whether much is being lost, `causes.py` says why, and `monitor.py` keeps the findings.
"""
