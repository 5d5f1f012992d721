"""The local search for *free* atoms, which may lie anywhere in the space.

It is the alternating minimisation of Cuturi and Doucet (2014), which generalises Lloyd's algorithm: improve
the flows and the weights for the present atoms, then move each atom towards the centre of the mass that it
receives. ADMM (``search/admm.py``) does the first half approximately. Since that ends in a local optimum, the
search then tries adding and removing atoms, and keeps a change if the estimated cost falls.

- ``descent.py`` holds the alternation, on one problem in memory.
- ``matching.py`` finds first atoms by transport between the measures, if there are few points to an atom.
- ``split_merge.py`` chooses the atoms to add and to remove.
- ``trials.py`` tries such changes and new starts, and accepts or rejects them.
- ``stages.py`` runs these on a sample, and ends on all points with exact weights.
"""
