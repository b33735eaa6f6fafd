"""Match image stars to catalogue stars by Optimistic Pattern Matching, and fit the plate.

Section and equation numbers are those of V. Tabur (2007), "Fast algorithms for matching CCD images
to a stellar catalogue".
"""
