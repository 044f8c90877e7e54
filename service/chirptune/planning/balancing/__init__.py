"""The policies of Sallum and others (2020), which spread devices over channels and SFs.

They choose the data rate, and the channel where channels are pinned. Power and NbTrans stay as
they are, as far as the guards allow.
"""
